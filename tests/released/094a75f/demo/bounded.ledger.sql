PRAGMA application_id = 1146106963;
PRAGMA user_version = 2;
BEGIN TRANSACTION;
CREATE TABLE accounts (
    name TEXT NOT NULL,
    entity TEXT NOT NULL,
    labels TEXT NOT NULL,
    spent TEXT NOT NULL,
    is_current INTEGER NOT NULL,
    PRIMARY KEY (name, entity, labels)
) WITHOUT ROWID;
INSERT INTO "accounts" VALUES('bounded','student','{"enrollment": ["replace", "grade", "review", "sid", "uid"], "faculty": ["replace", "age", "salary"], "scholarship": ["replace", "amount", "uid"], "section": ["public"], "student": ["replace", "major", "name"]}','1/1 1/2 0/1 pure',1);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
INSERT INTO "answers" VALUES(1,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[true],"rows":[[1960]],"intervals":[[[1942,1978]]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:33:50.974770+00:00"}');
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
, analyst TEXT, alias INTEGER, fingerprint TEXT);
INSERT INTO "entries" VALUES(1,'2026-12-24T21:33:50.957896+00:00','SELECT COUNT(*) FROM enrollment WHERE review = 5',NULL,'{"bounded": ["epsilon", "1/1", "0/1"]}',NULL,NULL,'03501974da39d33dfcf7d729f21337e9107ee927b28fe843529ffb3527debf09');
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
INSERT INTO "ledger" VALUES('21ad32453cfad27182c91ff28ce4a936','44f733341cfb2d193601009da64de10edfb818e6cf657a860431de24389c647d');
CREATE TABLE shares (
    analyst TEXT PRIMARY KEY,
    spent TEXT NOT NULL,
    digest TEXT NOT NULL
) WITHOUT ROWID
;
CREATE INDEX by_analyst ON entries (analyst) WHERE analyst IS NOT NULL;
CREATE UNIQUE INDEX by_alias ON entries (alias) WHERE alias IS NOT NULL;
CREATE INDEX by_fingerprint ON entries (fingerprint, analyst) WHERE fingerprint IS NOT NULL;
COMMIT;
