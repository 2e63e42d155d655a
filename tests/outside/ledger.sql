-- A schema of partitioned and inheriting tables, with rules, for dumps and descriptions.
CREATE SCHEMA archive;

CREATE TABLE account (id int PRIMARY KEY, name text NOT NULL, kind varchar(8) DEFAULT 'cash') PARTITION BY HASH (id);
CREATE TABLE account_even PARTITION OF account FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE account_odd PARTITION OF account FOR VALUES WITH (MODULUS 2, REMAINDER 1);

CREATE TABLE entry (
    id bigint GENERATED ALWAYS AS IDENTITY,
    account int REFERENCES account ON DELETE CASCADE,
    booked date NOT NULL,
    region varchar(2),
    amount numeric(10, 2) CONSTRAINT not_zero CHECK (amount <> 0),
    cents numeric GENERATED ALWAYS AS (amount * 100) STORED,
    UNIQUE (id, booked, region)
) PARTITION BY RANGE (booked);
CREATE INDEX entry_large ON entry (account, abs(amount) DESC) WHERE amount > 100;
CREATE TABLE archive.entry_old PARTITION OF entry (amount DEFAULT 1) FOR VALUES FROM (MINVALUE) TO ('2024-01-01');
CREATE TABLE entry_2024 PARTITION OF entry FOR VALUES FROM ('2024-01-01') TO ('2025-01-01') PARTITION BY LIST (region);
CREATE TABLE entry_2024_north PARTITION OF entry_2024 FOR VALUES IN ('no', 'se');
CREATE TABLE entry_2024_rest PARTITION OF entry_2024 DEFAULT;
CREATE INDEX entry_unfinished ON ONLY entry (region);

CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN new; END';
CREATE TRIGGER checked BEFORE UPDATE OF amount ON entry FOR EACH ROW WHEN (new.amount < 0) EXECUTE FUNCTION keep();
ALTER TABLE entry_2024_rest DISABLE TRIGGER checked;

CREATE TABLE tag (label text, weight int) PARTITION BY RANGE (lower(label), (weight + 1));
CREATE TABLE tag_low PARTITION OF tag FOR VALUES FROM ('a', -5) TO ('m', MAXVALUE);

CREATE TABLE receipt (id serial, paid date, total int DEFAULT 0 CHECK (total >= 0), CHECK (paid >= '2020-01-01') NO INHERIT);
CREATE TABLE scan (pages int NOT NULL);
CREATE TABLE receipt_old (box text, total int DEFAULT 5, CHECK (paid < '2020-01-01')) INHERITS (receipt, scan);
CREATE VIEW recent AS SELECT id, paid FROM ONLY receipt;

CREATE RULE file_away AS ON INSERT TO receipt WHERE new.paid < '2020-01-01'
    DO INSTEAD INSERT INTO receipt_old (id, paid, total, pages) VALUES (new.id, new.paid, new.total, 1);
CREATE RULE announce AS ON UPDATE TO receipt DO ALSO NOTIFY receipts, 'changed';
CREATE RULE spare AS ON DELETE TO recent DO INSTEAD NOTHING;
CREATE RULE redate AS ON UPDATE TO recent DO INSTEAD (
    UPDATE ONLY receipt SET paid = new.paid WHERE id = old.id;
    DELETE FROM ONLY scan WHERE pages = old.id
);
COMMENT ON RULE spare ON recent IS 'Receipts are kept';
ALTER TABLE receipt DISABLE RULE announce;

INSERT INTO account SELECT n, 'account ' || n FROM generate_series(1, 9) n;
INSERT INTO entry (account, booked, region, amount)
VALUES (1, '2020-05-05', 'no', 5), (2, '2024-05-05', 'se', 250), (3, '2024-06-06', NULL, -1);
INSERT INTO receipt (paid, total) VALUES ('2019-01-01', 3), ('2023-01-01', 4);
