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
INSERT INTO "accounts" VALUES('bounded','student','{"enrollment": ["replace", "grade", "review", "sid", "uid"], "faculty": ["replace", "age", "salary"], "scholarship": ["replace", "amount", "uid"], "section": ["public"], "student": ["replace", "major", "name"]}','1/1',1);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
INSERT INTO "answers" VALUES(1,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[true],"rows":[[1958]],"intervals":[[[1940,1976]]]}');
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
);
INSERT INTO "entries" VALUES(1,'2026-12-24T21:32:19.091361+00:00','SELECT COUNT(*) FROM enrollment WHERE review = 5',NULL,'{"bounded": "1/1"}');
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
INSERT INTO "ledger" VALUES('38df41e80316ed7bb65bdb260e032788','227927e5df264c316c18b2bf2ea47469b4dffab3234d9ccd78eabc9b853aa770');
COMMIT;
