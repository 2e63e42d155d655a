//! A plan that is reused for simple queries must answer as a new one would.

use crate::support::{connect, rows, server, state_of};

#[tokio::test]
async fn a_reused_plan_follows_its_numbers_and_the_catalog() {
    let server = server();
    let (client, other) = (connect(&server.url()).await, connect(&server.url()).await);
    client
        .batch_execute("CREATE TABLE t (id int PRIMARY KEY, v smallint)")
        .await
        .unwrap();
    for id in -3..=3 {
        client
            .batch_execute(&format!("INSERT INTO t VALUES ({id}, 0)"))
            .await
            .unwrap();
        client
            .batch_execute(&format!("UPDATE t SET v = v - {id} WHERE id = {id}"))
            .await
            .unwrap();
    }
    let select = async |id: &str| {
        rows(&client, &format!("SELECT * FROM t WHERE id = {id}"))
            .await
            .concat()
    };
    for (id, expected) in [
        ("1", "1|-1"),
        ("2", "2|-2"),
        ("-3", "-3|3"),
        ("3000000000", ""),
        ("2.0", "2|-2"),
        ("4-1", "3|-3"),
    ] {
        assert_eq!(select(id).await, expected);
    }
    assert_eq!(
        state_of(&client, "INSERT INTO t VALUES (9, 99999)").await,
        "22003"
    );
    other
        .batch_execute("ALTER TABLE t ADD w int DEFAULT 7")
        .await
        .unwrap();
    for _ in 0..3 {
        assert_eq!(select("1").await, "1|-1|7");
    }
    other.batch_execute("DROP TABLE t").await.unwrap();
    assert_eq!(
        state_of(&client, "SELECT * FROM t WHERE id = 1").await,
        "42P01"
    );
}
