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
INSERT INTO "accounts" VALUES('buyers','customer','{"customer": ["delete"], "item": ["public"], "purchase": ["delete"]}','3/10 9/200 0/1 pure',0);
INSERT INTO "accounts" VALUES('customers','customer','{"customer": ["delete"], "item": ["public"], "purchase": ["delete"]}','43/10 409/200 0/1 pure',1);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
INSERT INTO "answers" VALUES(1,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[true],"rows":[[-1]],"intervals":[[[-21,19]]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:33:58.660060+00:00"}');
INSERT INTO "answers" VALUES(2,'{"columns":["region","COUNT(*)"],"types":["text","integer"],"noisy":[false,true],"rows":[["north",3],["south",1]],"intervals":[[null,[0,6]],[null,[-2,4]]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:34:01.039002+00:00"}');
INSERT INTO "answers" VALUES(3,'{"columns":["SUM(total)"],"types":["decimal"],"noisy":[true],"rows":[["-63.22"]],"intervals":[[["-662.37","535.93"]]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:34:03.325327+00:00"}');
INSERT INTO "answers" VALUES(4,'{"columns":["id","label","price","since"],"types":["integer","text","decimal","date"],"noisy":[false,false,false,false],"rows":[[1,"th\u00e9","2.50","2024-01-31"],[2,"pear","0.75","2024-02-01"]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:34:05.160143+00:00"}');
INSERT INTO "answers" VALUES(5,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[true],"rows":[[3]],"intervals":[[[-3,9]]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:34:08.485049+00:00"}');
INSERT INTO "answers" VALUES(6,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[true],"rows":[[3]],"intervals":[[[-3,9]]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:34:14.659341+00:00"}');
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
, analyst TEXT, alias INTEGER, fingerprint TEXT);
INSERT INTO "entries" VALUES(1,'2026-12-24T21:33:58.107691+00:00','SELECT COUNT(*) FROM purchase',NULL,'{"buyers": ["epsilon", "3/10", "0/1"]}',NULL,NULL,'a0532398f3d0390179057f3ce8f8633bd11216e62178790dfc76ea94c672c29c');
INSERT INTO "entries" VALUES(2,'2026-12-24T21:34:00.303616+00:00','SELECT region, COUNT(*) FROM customer GROUP BY region',NULL,'{"customers": ["epsilon", "1/1", "0/1"]}',NULL,NULL,'0888b7414635f118ec8c67d3aefd9b6067555c57c896325559d71a9cdbc7410f');
INSERT INTO "entries" VALUES(3,'2026-12-24T21:34:02.671497+00:00','SELECT SUM(total) FROM purchase WHERE total > :least','{"least": 5}','{"customers": ["epsilon", "1/1", "0/1"]}',NULL,NULL,'9aa9dfed08406e6c7f9258baab95a2f1aa77b23d3392da6a6e7f17880f15f0e0');
INSERT INTO "entries" VALUES(4,'2026-12-24T21:34:05.128249+00:00','SELECT * FROM item',NULL,'{"customers": ["epsilon", "0/1", "0/1"]}',NULL,NULL,NULL);
INSERT INTO "entries" VALUES(5,'2026-12-24T21:34:07.936773+00:00','SELECT COUNT(*) FROM purchase',NULL,'{"customers": ["epsilon", "1/1", "0/1"]}','ann',2036240564,'d8535755d1b965769afe69573b0bea735bc67256f3f5b09431646acb9b130780');
INSERT INTO "entries" VALUES(6,'2026-12-24T21:34:13.384727+00:00','SELECT COUNT(*) FROM purchase',NULL,'{"customers": ["epsilon", "1/1", "0/1"]}','bo',1091181013,'d8535755d1b965769afe69573b0bea735bc67256f3f5b09431646acb9b130780');
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
INSERT INTO "ledger" VALUES('d54c33a19b986513f5d9f0e110b06edc','a3d18c2b9dd28a02193096ea302463794b4fa631e4b7cdf62dc2ecf7a8625fef');
CREATE TABLE shares (
    analyst TEXT PRIMARY KEY,
    spent TEXT NOT NULL,
    digest TEXT NOT NULL
) WITHOUT ROWID
;
INSERT INTO "shares" VALUES('ann','[["customers", "customer", "{\"customer\": [\"delete\"], \"item\": [\"public\"], \"purchase\": [\"delete\"]}", "1/1 1/2 0/1 pure"]]','05a0842960a9759fcab7b0c6fa5ab7727108c5774705b7d06bf49e3a96bc9829');
INSERT INTO "shares" VALUES('bo','[["customers", "customer", "{\"customer\": [\"delete\"], \"item\": [\"public\"], \"purchase\": [\"delete\"]}", "1/1 1/2 0/1 pure"]]','403172ae720c338b1989a446aa1bb7077753ecd92df2e6138fd3ea8fbc9a6710');
CREATE INDEX by_analyst ON entries (analyst) WHERE analyst IS NOT NULL;
CREATE UNIQUE INDEX by_alias ON entries (alias) WHERE alias IS NOT NULL;
CREATE INDEX by_fingerprint ON entries (fingerprint, analyst) WHERE fingerprint IS NOT NULL;
COMMIT;
