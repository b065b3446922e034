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
INSERT INTO "accounts" VALUES('faculty','faculty','{"enrollment": ["replace", "grade"], "faculty": ["replace", "age", "salary"], "scholarship": ["public"], "section": ["public"], "student": ["public"]}','0/1 0/1 0/1 pure',1);
INSERT INTO "accounts" VALUES('flexible','student','{"enrollment": ["replace", "grade", "uid"], "faculty": ["replace", "age", "salary"], "scholarship": ["replace", "amount", "uid"], "section": ["public"], "student": ["delete"]}','1/1 1/2 0/1 pure',1);
INSERT INTO "accounts" VALUES('salary','faculty','{"enrollment": ["public"], "faculty": ["replace", "salary"], "scholarship": ["public"], "section": ["public"], "student": ["public"]}','0/1 0/1 0/1 pure',1);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
INSERT INTO "answers" VALUES(1,'{"columns":["scholarships"],"types":["integer"],"noisy":[false],"rows":[[1013]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:33:49.879782+00:00"}');
INSERT INTO "answers" VALUES(2,'{"columns":["major","students"],"types":["text","integer"],"noisy":[false,true],"rows":[["Biology",537],["CS",753],["History",279],["Math",429]],"intervals":[[null,[534,540]],[null,[750,756]],[null,[276,282]],[null,[426,432]]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:33:50.470402+00:00"}');
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
, analyst TEXT, alias INTEGER, fingerprint TEXT);
INSERT INTO "entries" VALUES(1,'2026-12-24T21:33:49.871683+00:00','SELECT COUNT(*) AS scholarships FROM scholarship',NULL,'{"flexible": ["epsilon", "0/1", "0/1"], "faculty": ["epsilon", "0/1", "0/1"], "salary": ["epsilon", "0/1", "0/1"]}',NULL,NULL,NULL);
INSERT INTO "entries" VALUES(2,'2026-12-24T21:33:49.905736+00:00','SELECT major, COUNT(*) AS students FROM student GROUP BY major',NULL,'{"flexible": ["epsilon", "1/1", "0/1"], "faculty": ["epsilon", "0/1", "0/1"], "salary": ["epsilon", "0/1", "0/1"]}',NULL,NULL,'d9de0ebb25221638b7747e03ceff9d673af327e245783bb29c94e04182285da4');
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
INSERT INTO "ledger" VALUES('acbc2c38a4541bfaa19cdc362c37280c','959fb982a57beb282c7581c59a8d6e705a0d8ab6eb1d0c8cd440cbd1a50fcbef');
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
