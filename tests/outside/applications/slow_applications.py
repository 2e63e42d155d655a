"""Real applications, unchanged. `run` beside this file installs them."""

import json
from urllib.parse import urlsplit

import pytest

import servers
from programs import assert_same, new_database, psql, run
from test_dump import dump

PROGRAMS = servers.ROOT / "target/outside/applications/bin"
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


@pytest.mark.parametrize("application", [wagtail, synapse])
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
