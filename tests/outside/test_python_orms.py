"""A small application each on Django and on SQLAlchemy with Alembic: migrate, query, migrate again, roll back."""

import shutil
import sys

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata, produce_migrations
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy.dialects import postgresql

from programs import HERE, run


def test_django(url, tmp_path):
    shutil.copytree(HERE / "clients/django", tmp_path, dirs_exist_ok=True)

    def manage(*arguments, release):
        env = {"DATABASE_URL": url, "RELEASE": str(release), "DJANGO_SETTINGS_MODULE": "library.settings"}
        return run(sys.executable, "-m", "django", *arguments, env=env, cwd=tmp_path).stdout

    def evaluate(code, release):
        return manage("shell", "--verbosity=0", "--command", code, release=release).strip()

    manage("makemigrations", "library", release=1)
    manage("migrate", release=1)
    evaluate("Author.objects.create(name='Ann').book_set.create(title='One', pages=10, facts={'a': [1]})", release=1)
    assert "author = models.ForeignKey(LibraryAuthor" in manage(
        "inspectdb", "library_author", "library_book", release=1
    )

    manage("makemigrations", "library", release=2)
    manage("migrate", release=2)
    query = "print(list(Book.objects.filter(facts__a__contains=1).values_list('author__name', 'sheets')))"
    assert evaluate(query, release=2) == "[('Ann', 5)]"

    manage("migrate", "library", "0001", release=2)
    assert "sheets" not in manage("inspectdb", "library_book", release=1)


def models(release):
    metadata = sa.MetaData()
    sa.Table(
        "authors",
        metadata,
        sa.Column("id", sa.Integer, sa.Identity(), primary_key=True),
        sa.Column("name", sa.String(40 * release), nullable=False, comment="as printed"),
        sa.UniqueConstraint("name", name="one_name"),
    )
    books = sa.Table(
        "books",
        metadata,
        sa.Column("id", sa.BigInteger, primary_key=True),
        sa.Column("author", sa.ForeignKey("authors.id", name="written_by", ondelete="CASCADE")),
        sa.Column("cover", sa.Enum("soft", "hard", name="cover"), server_default="soft"),
        sa.Column("tags", postgresql.ARRAY(sa.Text)),
    )
    if release == 2:
        books.append_column(sa.Column("price", sa.Numeric(6, 2), nullable=False, server_default="9.5"))
        sa.Index("dear_books", books.c.price.desc(), postgresql_where=books.c.price > 100)
    return metadata


def apply(operations, step):
    for inner in getattr(step, "ops", []):
        apply(operations, inner)
    if not hasattr(step, "ops"):
        operations.invoke(step)


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2"])
def test_sqlalchemy_and_alembic(url, driver):
    engine = sa.create_engine(url.replace("postgresql:", f"postgresql+{driver}:"), poolclass=sa.NullPool)
    with engine.begin() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        first, second = models(1), models(2)
        apply(Operations(context), produce_migrations(context, first).upgrade_ops)
        assert compare_metadata(context, first) == []
        authors = first.tables["authors"]
        author = connection.scalar(authors.insert().values(name="Ann").returning(authors.c.id))
        connection.execute(first.tables["books"].insert(), [{"author": author, "tags": ["a", "b"]}])

        migration = produce_migrations(context, second)
        apply(Operations(context), migration.upgrade_ops)
        assert compare_metadata(context, second) == []
        books = sa.Table("books", sa.MetaData(), autoload_with=connection)
        query = sa.select(books.c.cover, books.c.price).where(books.c.tags.contains(["b"]))
        assert connection.execute(query).all() == [("soft", 9.5)]

        apply(Operations(context), migration.downgrade_ops)
        assert compare_metadata(context, first) == []
