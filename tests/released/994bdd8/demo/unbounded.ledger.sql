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
INSERT INTO "accounts" VALUES('unbounded','student','{"enrollment": ["delete"], "faculty": ["replace", "age", "salary"], "scholarship": ["delete"], "section": ["public"], "student": ["delete"]}','1/1',1);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
INSERT INTO "answers" VALUES(1,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[true],"rows":[[1965]],"intervals":[[[1947,1983]]]}');
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
);
INSERT INTO "entries" VALUES(1,'2026-12-24T21:32:18.851337+00:00','SELECT COUNT(*) FROM enrollment WHERE review = 5',NULL,'{"unbounded": "1/1"}');
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
INSERT INTO "ledger" VALUES('132dfb35d0f00d5d918d782833c24d61','6f197db19f4d8b5515503fb4189605422f1d50af147fb60c1ca8ed2d9699c130');
COMMIT;
