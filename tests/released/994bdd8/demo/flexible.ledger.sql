PRAGMA application_id = 1146106963;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE accounts (
    name TEXT NOT NULL,
    entity TEXT NOT NULL,
    labels TEXT NOT NULL,
    spent TEXT NOT NULL,
    is_current INTEGER NOT NULL,
    PRIMARY KEY (name, entity, labels)
) WITHOUT ROWID;
INSERT INTO "accounts" VALUES('flexible','student','{"enrollment": ["replace", "grade", "uid"], "faculty": ["replace", "age", "salary"], "scholarship": ["replace", "amount", "uid"], "section": ["public"], "student": ["delete"]}','0/1',1);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
INSERT INTO "answers" VALUES(1,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[false],"rows":[[1966]],"intervals":[[null]]}');
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
);
INSERT INTO "entries" VALUES(1,'2026-12-24T21:32:19.290896+00:00','SELECT COUNT(*) FROM enrollment WHERE review = 5',NULL,'{"flexible": "0/1"}');
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
INSERT INTO "ledger" VALUES('29326e50b49629aad82d91b5c187a0b5','7cd6c247fb48ea4a7a48bb0a86b5a93382843c78421ab5e74b8b53ffca2c1920');
COMMIT;
