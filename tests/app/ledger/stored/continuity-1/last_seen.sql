BEGIN TRANSACTION;
CREATE TABLE seen (
        kind TEXT NOT NULL, key TEXT NOT NULL, rank INTEGER NOT NULL, value TEXT NOT NULL,
        PRIMARY KEY (kind, key)
    ) STRICT, WITHOUT ROWID;
INSERT INTO "seen" VALUES('catalog','',1,'["note"]');
INSERT INTO "seen" VALUES('document','stop',1,'["{\"is_stopped\":true,\"reason\":\"wrong prices\",\"changed_at\":1.0,\"format\":1}"]');
INSERT INTO "seen" VALUES('entry','key',1,'["text"]');
INSERT INTO "seen" VALUES('origin','29e925653c76e40f',0,'["769b04fb7ffb282b",1798130607.799209,"24044dd1912d5d74"]');
INSERT INTO "seen" VALUES('position','0',5,'["4 1798130607.9212",1798130607.9297173]');
INSERT INTO "seen" VALUES('totals','0 0 advertiser:1',5000085,'[5000000,0,0,0,0,0,0,35,50]');
INSERT INTO "seen" VALUES('totals','0 0 line_item:7',5000085,'[5000000,0,0,0,0,0,0,35,50]');
INSERT INTO "seen" VALUES('totals','20811 0 advertiser:1',5000085,'[5000000,0,0,0,0,0,0,35,50]');
INSERT INTO "seen" VALUES('totals','20811 0 line_item:7',5000085,'[5000000,0,0,0,0,0,0,35,50]');
COMMIT;
PRAGMA user_version = 1;
