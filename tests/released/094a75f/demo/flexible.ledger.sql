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
INSERT INTO "accounts" VALUES('flexible','student','{"enrollment": ["replace", "grade", "uid"], "faculty": ["replace", "age", "salary"], "scholarship": ["replace", "amount", "uid"], "section": ["public"], "student": ["delete"]}','0/1 0/1 0/1 pure',1);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
INSERT INTO "answers" VALUES(1,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[false],"rows":[[1966]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:33:51.235264+00:00"}');
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
, analyst TEXT, alias INTEGER, fingerprint TEXT);
INSERT INTO "entries" VALUES(1,'2026-12-24T21:33:51.226826+00:00','SELECT COUNT(*) FROM enrollment WHERE review = 5',NULL,'{"flexible": ["epsilon", "0/1", "0/1"]}',NULL,NULL,NULL);
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
INSERT INTO "ledger" VALUES('eeabe9b63d72be2c57c5707fd0636f5a','97b842a6754d8ca9347e538cdea6efbb05260b8678bb9f31ace90ec513a69a61');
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
