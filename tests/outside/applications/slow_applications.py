"""Real applications, unchanged. `run` beside this file installs them."""

import gzip
import json
import shutil
from urllib.parse import urlsplit

import pytest

import servers
from programs import HERE, assert_same, new_database, psql, run
from test_dump import dump

INSTALLED = servers.ROOT / "target/outside"
PROGRAMS = INSTALLED / "applications/bin"
DEBIAN = INSTALLED / "debian/usr/share"
SEARCH = "from wagtail.models import Page; print(*Page.objects.search('homes'), *Page.objects.autocomplete('ho'))"


def wagtail(server, folder):
    """Migrates a new site, indexes its pages and searches them."""
    url = new_database(server)
    address = urlsplit(url)
    database = {"NAME": address.path[1:], "HOST": address.hostname, "PORT": address.port, "USER": address.username}
    run(PROGRAMS / "wagtail", "start", "shop", folder)
    with (folder / "shop/settings/base.py").open("a") as settings:
        print("DATABASES['default'] =", database | {"ENGINE": "django.db.backends.postgresql"}, file=settings)
        print("INSTALLED_APPS = list(dict.fromkeys([*INSTALLED_APPS, 'django.contrib.postgres']))", file=settings)

    def manage(*arguments):
        return run(PROGRAMS / "python", "manage.py", *arguments, cwd=folder).stdout

    manage("migrate")
    manage("update_index")
    assert manage("shell", "-v0", "-c", SEARCH) == "Home Home\n"
    return url


def synapse(server, folder):
    """Makes the schema, and runs its background updates to their end."""
    psql(server.url, "CREATE DATABASE synapse LOCALE 'C' TEMPLATE template0")
    url = server.url.rpartition("/")[0] + "/synapse"
    config = {
        "server_name": "localhost",
        "report_stats": False,
        "signing_key": "ed25519 a_test " + "A" * 43,
        "macaroon_secret_key": "test",
        "trusted_key_servers": [],
        "database": {"name": "psycopg2", "args": {"dsn": url}},
    }
    (folder / "config.yaml").write_text(json.dumps(config))
    run(PROGRAMS / "update_synapse_database", "--database-config=config.yaml", "--run-background-updates", cwd=folder)
    assert psql(url, "SELECT count(*) FROM background_updates", "-At") == "0\n"
    return url


def airflow(server, folder):
    """Runs every migration, and not the shortcut that makes the newest schema at once."""
    url = new_database(server)
    address = url.replace("postgresql:", "postgresql+psycopg2:")
    settings = {"AIRFLOW_HOME": str(folder), "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": address}
    program = INSTALLED / "airflow/bin/airflow"
    run(program, "db", "migrate", "--use-migration-files", env=settings, timeout=600)
    assert psql(url, "SELECT pool FROM slot_pool", "-At") == "default_pool\n"
    return url


def rake(url, folder, *tasks):
    return run("rake", *tasks, cwd=folder, env={"DATABASE_URL": url, "VERBOSE": "false"}).stdout


def rails(server, folder):
    """Migrates, which also writes `db/schema.rb`, and loads the fixtures."""
    url = new_database(server)
    shutil.copytree(HERE / "applications/rails", folder, dirs_exist_ok=True)
    rake(url, folder, "db:migrate", "db:fixtures:load")
    return url


def load(server, *scripts):
    url = new_database(server)
    for script in scripts:
        with (gzip.open if script.suffix == ".gz" else open)(script, "rt") as text:
            psql(url, text.read())
    return url


def mediawiki(server, _folder):
    scripts = DEBIAN / "mediawiki/maintenance/postgres"
    of_extensions = sorted(DEBIAN.glob("mediawiki/extensions-core/**/postgres/tables-generated.sql"))
    return load(server, scripts / "tables-generated.sql", scripts / "tables.sql", *of_extensions)


def icingadb(server, _folder):
    return load(server, DEBIAN / "icingadb/schema/pgsql/schema.sql")


def zabbix(server, _folder):
    return load(server, *(DEBIAN / f"zabbix-server-pgsql/{part}.sql.gz" for part in ("schema", "images", "double")))


def node(program, url):
    modules = {"NODE_PATH": str(INSTALLED / "node-applications/node_modules")}
    return run("node", HERE / "applications/node" / program, url, env=modules).stdout


def graphile_worker(server, _folder):
    url = new_database(server)
    assert node("graphile-worker.js", url) == "1820 1,2\n"
    return url


def pg_boss(server, _folder):
    url = new_database(server)
    assert node("pg-boss.js", url) == "820 0 1\n"
    return url


def test_rails_finds_the_same_schema_and_rows(lockpoint, postgres, tmp_path):
    found = []
    for number, server in enumerate((lockpoint, postgres)):
        folder = tmp_path / str(number)
        url = rails(server, folder)
        found.append((folder / "db/schema.rb").read_text() + rake(url, folder, "report"))
    assert "PG::CheckViolation" in found[1]
    assert_same(*found)


def test_postgraphile_derives_the_same_graphql_schema(lockpoint, postgres):
    found = []
    for server in (lockpoint, postgres):
        url = load(server, HERE / "shop.sql")
        # Its GraphQL names would clash with those of `orders`.
        psql(url, 'ALTER TABLE "order" RENAME TO command')
        found.append(node("postgraphile.js", url))
    assert "type Mutation" in found[1]
    assert_same(*found)


APPLICATIONS = [wagtail, synapse, airflow, rails, mediawiki, icingadb, zabbix, graphile_worker, pg_boss]


@pytest.mark.parametrize("application", APPLICATIONS)
def test_the_schema_restores_into_postgres_and_equals_its_own(application, lockpoint, postgres, tmp_path_factory):
    ours = application(lockpoint, tmp_path_factory.mktemp("ours"))
    theirs = application(postgres, tmp_path_factory.mktemp("theirs"))
    # PostgreSQL itself prints some expressions differently once they are restored, so both dumps make the trip.
    schemas = []
    for source in (ours, theirs):
        restored = new_database(postgres)
        psql(restored, dump(source))
        schemas.append(dump(restored, "--schema-only"))
    assert_same(*schemas)
