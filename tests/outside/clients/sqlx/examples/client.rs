//! sqlx and its migrations against the server at `DATABASE_URL`: migrate, introspect, query, migrate again, roll back.

use std::path::Path;

use sqlx::migrate::Migrator;
use sqlx::postgres::{PgListener, PgPool, PgPoolCopyExt, PgTypeKind};
use sqlx::{Column, Executor, SqlSafeStr, Statement};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let pool = PgPool::connect(&std::env::var("DATABASE_URL")?).await?;
    let migrator = Migrator::new(Path::new("migrations")).await?;
    migrator.run_to(1, &pool).await?;

    let prepared = pool
        .prepare("SELECT cover FROM books WHERE id = $1".into_sql_str())
        .await?;
    assert!(
        matches!(prepared.column(0).type_info().kind(), PgTypeKind::Enum(labels) if **labels == ["soft", "hard"])
    );

    let insert = || {
        sqlx::query("INSERT INTO books (title, tags) VALUES ($1, $2)")
            .bind("One")
            .bind(["a", "b"])
    };
    insert().execute(&pool).await?;
    let error = insert().execute(&pool).await.unwrap_err();
    assert_eq!(
        error
            .as_database_error()
            .and_then(|error| error.constraint()),
        Some("books_title_key")
    );

    let mut copy = pool
        .copy_in_raw("COPY books (title, cover) FROM STDIN")
        .await?;
    copy.send(&b"Two\thard\n"[..]).await?;
    assert_eq!(copy.finish().await?, 1);

    migrator.run(&pool).await?;
    let books: Vec<(Option<Vec<String>>, i64)> =
        sqlx::query_as("SELECT tags, pages FROM books ORDER BY id")
            .fetch_all(&pool)
            .await?;
    assert_eq!(
        books,
        [
            (Some(vec!["a".to_owned(), "b".to_owned()]), 100),
            (None, 100)
        ]
    );

    let mut listener = PgListener::connect_with(&pool).await?;
    listener.listen("news").await?;
    pool.execute("NOTIFY news, 'extra'").await?;
    assert_eq!(listener.recv().await?.payload(), "extra");

    migrator.undo(&pool, 0).await?;
    assert!(
        sqlx::query_scalar::<_, bool>("SELECT to_regclass('books') IS NULL")
            .fetch_one(&pool)
            .await?
    );
    Ok(())
}
