"""PostgreSQL's own programs, as roles that are not superusers."""

import pytest

import servers
from programs import assert_same, new_database, psql, run_postgres
from test_dump import dump

ROLES = """
CREATE ROLE shop_owner LOGIN PASSWORD 'owner';
CREATE ROLE shop_app LOGIN PASSWORD 'app';
CREATE ROLE shop_backup LOGIN PASSWORD 'backup' IN ROLE pg_read_all_data;
"""

GRANTS = """
CREATE SCHEMA shop AUTHORIZATION shop_owner;
SET ROLE shop_owner;
GRANT USAGE ON SCHEMA shop TO shop_app;
ALTER DEFAULT PRIVILEGES IN SCHEMA shop GRANT SELECT ON TABLES TO shop_app WITH GRANT OPTION;
ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;
CREATE TABLE shop.item (id serial PRIMARY KEY, price numeric);
CREATE VIEW shop.cheap WITH (security_barrier) AS SELECT * FROM shop.item WHERE price < 10;
CREATE FUNCTION shop.one() RETURNS int RETURN 1;
INSERT INTO shop.item (price) VALUES (5);
GRANT UPDATE (price) ON shop.item TO shop_app;
SET ROLE shop_app;
GRANT SELECT ON shop.cheap TO shop_backup;
"""


@pytest.fixture(scope="module")
def server(binary):
    settings = {"lockpoint.enforce_privileges": "on", "default_transaction_isolation": "read committed"}
    with servers.lockpoint(binary, settings, in_memory=True) as server:
        psql(server.url, ROLES)
        yield server


def as_role(url, name):
    return url.replace("//postgres@", f"//shop_{name}:{name}@")


def test_pgbench_needs_the_grants_that_its_script_does(server):
    url = new_database(server)
    owner, app = as_role(url, "owner"), as_role(url, "app")
    assert "permission denied for schema public" in run_postgres("pgbench", "-i", "-I", "t", owner, status=1).stderr
    psql(url, "GRANT CREATE ON SCHEMA public TO shop_owner")
    run_postgres("pgbench", "-i", "-I", "tGvp", owner)

    psql(owner, "GRANT SELECT ON ALL TABLES IN SCHEMA public TO shop_app")
    run_postgres("pgbench", "-n", "-t", "20", "--select-only", app)
    assert "permission denied for table pgbench_accounts" in run_postgres("pgbench", "-n", app, status=2).stderr

    for table in ("accounts", "tellers", "branches"):
        psql(owner, f"GRANT UPDATE ({table[0]}balance) ON pgbench_{table} TO shop_app")
    psql(owner, "GRANT INSERT ON pgbench_history TO shop_app")
    for mode in ("simple", "prepared"):
        run_postgres("pgbench", "-n", "-t", "20", "-M", mode, app)
    assert psql(app, "SELECT count(*) FROM pgbench_history", "-At") == "40\n"


def test_a_reader_of_all_data_dumps_the_grants_as_postgres_does(server, postgres, reference):
    url = new_database(server)
    psql(postgres.url, ROLES)
    for database in (url, reference):
        psql(database, GRANTS)
    expected = dump(reference)
    assert_same(dump(as_role(url, "backup")), expected)
    assert "permission denied" in run_postgres("pg_dump", as_role(url, "app"), status=1).stderr

    restored = new_database(server)
    psql(restored, expected)
    assert_same(dump(restored), expected)
