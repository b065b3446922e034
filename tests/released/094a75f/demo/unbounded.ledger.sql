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
INSERT INTO "accounts" VALUES('unbounded','student','{"enrollment": ["delete"], "faculty": ["replace", "age", "salary"], "scholarship": ["delete"], "section": ["public"], "student": ["delete"]}','1/1 1/2 0/1 pure',1);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
INSERT INTO "answers" VALUES(1,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[true],"rows":[[1966]],"intervals":[[[1948,1984]]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:33:50.661151+00:00"}');
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
, analyst TEXT, alias INTEGER, fingerprint TEXT);
INSERT INTO "entries" VALUES(1,'2026-12-24T21:33:50.642962+00:00','SELECT COUNT(*) FROM enrollment WHERE review = 5',NULL,'{"unbounded": ["epsilon", "1/1", "0/1"]}',NULL,NULL,'03501974da39d33dfcf7d729f21337e9107ee927b28fe843529ffb3527debf09');
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
INSERT INTO "ledger" VALUES('d8cea9f8ac2e211827d207f873e391a1','171fc93101e59c1921756d6acaac203f54d32823cf5fb4c40ba0cb08a14acbe8');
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
