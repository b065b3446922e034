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
INSERT INTO "accounts" VALUES('faculty','faculty','{"enrollment": ["replace", "grade"], "faculty": ["replace", "age", "salary"], "scholarship": ["public"], "section": ["public"], "student": ["public"]}','0/1',1);
INSERT INTO "accounts" VALUES('flexible','student','{"enrollment": ["replace", "grade", "uid"], "faculty": ["replace", "age", "salary"], "scholarship": ["replace", "amount", "uid"], "section": ["public"], "student": ["delete"]}','1/1',1);
INSERT INTO "accounts" VALUES('salary','faculty','{"enrollment": ["public"], "faculty": ["replace", "salary"], "scholarship": ["public"], "section": ["public"], "student": ["public"]}','0/1',1);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
INSERT INTO "answers" VALUES(1,'{"columns":["scholarships"],"types":["integer"],"noisy":[false],"rows":[[1013]],"intervals":[[null]]}');
INSERT INTO "answers" VALUES(2,'{"columns":["major","students"],"types":["text","integer"],"noisy":[false,true],"rows":[["Biology",540],["CS",753],["History",279],["Math",429]],"intervals":[[null,[537,543]],[null,[750,756]],[null,[276,282]],[null,[426,432]]]}');
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
);
INSERT INTO "entries" VALUES(1,'2026-12-24T21:32:18.062492+00:00','SELECT COUNT(*) AS scholarships FROM scholarship',NULL,'{"flexible": "0/1", "faculty": "0/1", "salary": "0/1"}');
INSERT INTO "entries" VALUES(2,'2026-12-24T21:32:18.099935+00:00','SELECT major, COUNT(*) AS students FROM student GROUP BY major',NULL,'{"flexible": "1/1", "faculty": "0/1", "salary": "0/1"}');
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
INSERT INTO "ledger" VALUES('163f040f708bade1c705b7bb4a00de55','1dd8809985b28e8dbb9b207615dc5d803713d0fde8f1ef6caff02426ef4b126a');
COMMIT;
