PRAGMA application_id = 1146106963;
PRAGMA user_version = 3;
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
INSERT INTO "answers" VALUES(1,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[true],"rows":[[15]],"intervals":[[[-5,35]]],"confidence":0.95,"notes":["Warning: the noise is as large as COUNT(*). Raise \u03b5, or ask about more rows."],"thresholds":{},"time":"2026-12-24T21:35:47.511202+00:00"}');
INSERT INTO "answers" VALUES(2,'{"columns":["region","COUNT(*)"],"types":["text","integer"],"noisy":[false,true],"rows":[["north",2],["south",0]],"intervals":[[null,[-1,5]],[null,[-3,3]]],"confidence":0.95,"notes":["Rows whose customer.region is outside what is declared are left out; `remainder` measures them.","Warning: the noise is as large as most of COUNT(*). Raise \u03b5, or use fewer, larger groups."],"thresholds":{},"time":"2026-12-24T21:35:51.317753+00:00"}');
INSERT INTO "answers" VALUES(3,'{"columns":["SUM(total)"],"types":["decimal"],"noisy":[true],"rows":[["-243.67"]],"intervals":[[["-842.82","355.48"]]],"confidence":0.95,"notes":["Warning: the noise is as large as SUM(total). Raise \u03b5, or ask about more rows."],"thresholds":{},"time":"2026-12-24T21:35:54.821097+00:00"}');
INSERT INTO "answers" VALUES(4,'{"columns":["id","label","price","since"],"types":["integer","text","decimal","date"],"noisy":[false,false,false,false],"rows":[[1,"th\u00e9","2.50","2024-01-31"],[2,"pear","0.75","2024-02-01"]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:35:57.458020+00:00"}');
INSERT INTO "answers" VALUES(5,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[true],"rows":[[3]],"intervals":[[[-3,9]]],"confidence":0.95,"notes":["Warning: the noise is as large as COUNT(*). Raise \u03b5, or ask about more rows."],"thresholds":{},"time":"2026-12-24T21:36:03.645837+00:00"}');
INSERT INTO "answers" VALUES(6,'{"columns":["COUNT(*)"],"types":["integer"],"noisy":[true],"rows":[[7]],"intervals":[[[1,13]]],"confidence":0.95,"notes":[],"thresholds":{},"time":"2026-12-24T21:36:09.433076+00:00"}');
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
, analyst TEXT, alias INTEGER, fingerprint TEXT);
INSERT INTO "entries" VALUES(1,'2026-12-24T21:35:46.361363+00:00','SELECT COUNT(*) FROM purchase',NULL,'{"buyers": ["epsilon", "3/10", "0/1"]}',NULL,NULL,'a0532398f3d0390179057f3ce8f8633bd11216e62178790dfc76ea94c672c29c');
INSERT INTO "entries" VALUES(2,'2026-12-24T21:35:50.385862+00:00','SELECT region, COUNT(*) FROM customer GROUP BY region',NULL,'{"customers": ["epsilon", "1/1", "0/1"]}',NULL,NULL,'0888b7414635f118ec8c67d3aefd9b6067555c57c896325559d71a9cdbc7410f');
INSERT INTO "entries" VALUES(3,'2026-12-24T21:35:54.076963+00:00','SELECT SUM(total) FROM purchase WHERE total > :least','{"least": 5}','{"customers": ["epsilon", "1/1", "0/1"]}',NULL,NULL,'9aa9dfed08406e6c7f9258baab95a2f1aa77b23d3392da6a6e7f17880f15f0e0');
INSERT INTO "entries" VALUES(4,'2026-12-24T21:35:57.443965+00:00','SELECT * FROM item',NULL,'{"customers": ["epsilon", "0/1", "0/1"]}',NULL,NULL,NULL);
INSERT INTO "entries" VALUES(5,'2026-12-24T21:36:02.907217+00:00','SELECT COUNT(*) FROM purchase',NULL,'{"customers": ["epsilon", "1/1", "0/1"]}','ann',1006021277,'d8535755d1b965769afe69573b0bea735bc67256f3f5b09431646acb9b130780');
INSERT INTO "entries" VALUES(6,'2026-12-24T21:36:08.556047+00:00','SELECT COUNT(*) FROM purchase',NULL,'{"customers": ["epsilon", "1/1", "0/1"]}','bo',1384742785,'d8535755d1b965769afe69573b0bea735bc67256f3f5b09431646acb9b130780');
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
INSERT INTO "ledger" VALUES('e62d295351f8c3e8ead498a50349c309','a3d18c2b9dd28a02193096ea302463794b4fa631e4b7cdf62dc2ecf7a8625fef');
CREATE TABLE overruns (analyst TEXT PRIMARY KEY, count INTEGER NOT NULL, most INTEGER NOT NULL) WITHOUT ROWID;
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
