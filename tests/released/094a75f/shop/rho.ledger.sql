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
INSERT INTO "accounts" VALUES('customers','customer','{"customer": ["delete"], "item": ["public"], "purchase": ["delete"]}','0/1 1/2 1/10000000 zcdp',1);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
INSERT INTO "answers" VALUES(1,'{"columns":["town","COUNT(*)"],"types":["text","integer"],"noisy":[false,true],"rows":[],"intervals":[],"confidence":0.95,"notes":["Small groups are withheld from GROUP BY customer.town. A group is shown only if its noisy weight reaches 22.81, where each customer has a weight of 1."],"thresholds":{"GROUP BY customer.town":22.814171373844147},"time":"2026-12-24T21:34:20.404324+00:00"}');
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
, analyst TEXT, alias INTEGER, fingerprint TEXT);
INSERT INTO "entries" VALUES(1,'2026-12-24T21:34:18.848193+00:00','SELECT town, COUNT(*) FROM customer GROUP BY town',NULL,'{"customers": ["rho", "1/2", "1/10000000"]}',NULL,NULL,'8dbebade97a5711c7ff94db60c5fac4a55b3c0cc3219ab98c99edd1b7334fc7f');
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
INSERT INTO "ledger" VALUES('cc13cae94bb8a067637ff5cce46722c4','175a416e73d00c4f5452b17051f7c0f07fdbb00790f6222345bd00a5b1826fcf');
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
