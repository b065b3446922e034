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
INSERT INTO "accounts" VALUES('buyers','customer','{"customer": ["delete"], "item": ["public"], "purchase": ["delete"]}','3/10',0);
INSERT INTO "accounts" VALUES('customers','customer','{"customer": ["delete"], "item": ["public"], "purchase": ["delete"]}','23/10',1);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
INSERT INTO "answers" VALUES(1,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[true],"rows":[[9]],"intervals":[[[-11,29]]]}');
INSERT INTO "answers" VALUES(2,'{"columns":["region","COUNT(*)"],"types":["text","integer"],"noisy":[false,true],"rows":[["north",3],["south",1]],"intervals":[[null,[0,6]],[null,[-2,4]]]}');
INSERT INTO "answers" VALUES(3,'{"columns":["SUM(total)"],"types":["decimal"],"noisy":[true],"rows":[["379.05"]],"intervals":[[["-220.10","978.20"]]]}');
INSERT INTO "answers" VALUES(4,'{"columns":["id","label","price","since"],"types":["integer","text","decimal","date"],"noisy":[false,false,false,false],"rows":[[1,"th\u00e9","2.50","2024-01-31"],[2,"pear","0.75","2024-02-01"]],"intervals":[[null,null,null,null],[null,null,null,null]]}');
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
);
INSERT INTO "entries" VALUES(1,'2026-12-24T21:32:25.564517+00:00','SELECT COUNT(*) FROM purchase',NULL,'{"buyers": "3/10"}');
INSERT INTO "entries" VALUES(2,'2026-12-24T21:32:27.761105+00:00','SELECT region, COUNT(*) FROM customer GROUP BY region',NULL,'{"customers": "1/1"}');
INSERT INTO "entries" VALUES(3,'2026-12-24T21:32:29.841823+00:00','SELECT SUM(total) FROM purchase WHERE total > :least','{"least": 5}','{"customers": "1/1"}');
INSERT INTO "entries" VALUES(4,'2026-12-24T21:32:32.201928+00:00','SELECT * FROM item',NULL,'{"customers": "0/1"}');
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
INSERT INTO "ledger" VALUES('0d02a8b1590647000b2f21a44ac84d7c','ab5ee856d5cc394b4c0b58e15f914a628cf10fb39e47940b75c6ba4cff909f79');
COMMIT;
