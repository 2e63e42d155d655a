import java.io.StringReader;
import java.math.BigDecimal;
import java.sql.*;
import java.time.OffsetDateTime;
import java.util.*;
import org.postgresql.PGConnection;
import org.postgresql.util.PSQLException;

/** The JDBC driver against the server at DATABASE_URL. Any failure ends it with an exception. */
public class Jdbc {
    public static void main(String[] arguments) throws Exception {
        String url = "jdbc:" + System.getenv("DATABASE_URL").replace("postgres@", "") + "?user=postgres";
        try (Connection connection = DriverManager.getConnection(url);
                Connection other = DriverManager.getConnection(url)) {
            connection.createStatement().execute("""
                CREATE TYPE cover AS ENUM ('soft', 'hard');
                CREATE TABLE authors (id serial PRIMARY KEY, name varchar(40) NOT NULL UNIQUE);
                CREATE TABLE books (author int REFERENCES authors, price numeric(6, 2), kind cover, PRIMARY KEY (kind, author));
                CREATE FUNCTION twice(n int) RETURNS int LANGUAGE sql AS 'SELECT 2 * n'""");
            values(connection);
            batches(connection);
            metadata(connection.getMetaData());
            schemaChange(connection, other);
            copyNotifyAndCancel(connection, other);
        }
    }

    /** After five runs the driver prepares a statement on the server and turns to binary values. */
    static void values(Connection connection) throws SQLException {
        List<Object> values = List.of(1L << 40, 0.1, new BigDecimal("-1.500"), new UUID(1, 2), "snow \u2603",
                OffsetDateTime.parse("2024-02-29T12:00:00.000001Z"));
        PreparedStatement select = connection.prepareStatement("SELECT ?, ?, ?, ?, ?, ?, ?::cover[]");
        for (int run = 0; run < 7; run++) {
            for (int at = 0; at < values.size(); at++) select.setObject(at + 1, values.get(at));
            select.setArray(7, connection.createArrayOf("cover", new String[] {"hard", null}));
            ResultSet row = select.executeQuery();
            row.next();
            for (int at = 0; at < values.size(); at++) expect(values.get(at), row.getObject(at + 1, values.get(at).getClass()));
            expect(Arrays.asList("hard", null), Arrays.asList((Object[]) row.getArray(7).getArray()));
        }
        CallableStatement call = connection.prepareCall("{? = call twice(21)}");
        call.registerOutParameter(1, Types.INTEGER);
        call.execute();
        expect(42, call.getInt(1));
    }

    static void batches(Connection connection) throws SQLException {
        connection.setAutoCommit(false);
        PreparedStatement insert = connection.prepareStatement("INSERT INTO authors (name) VALUES (?)", new String[] {"id"});
        for (String name : List.of("Ann", "Bob", "Cy")) {
            insert.setString(1, name);
            insert.addBatch();
        }
        insert.executeBatch();
        expect(List.of("1", "2", "3"), column(insert.getGeneratedKeys(), "id"));
        Savepoint before = connection.setSavepoint();
        expect("authors_name_key", failure(insert::execute).getServerErrorMessage().getConstraint());
        connection.rollback(before);

        Statement select = connection.createStatement(ResultSet.TYPE_FORWARD_ONLY, ResultSet.CONCUR_UPDATABLE);
        select.setFetchSize(2);
        ResultSet rows = select.executeQuery("SELECT id, name FROM authors");
        expect(true, rows.getMetaData().isAutoIncrement(1));
        rows.next();
        rows.updateString("name", "Anne");
        rows.updateRow();
        expect(List.of("Anne", "Bob", "Cy"), column(select.executeQuery("SELECT name FROM authors ORDER BY id"), "name"));
        connection.setAutoCommit(true);
    }

    static void metadata(DatabaseMetaData about) throws SQLException {
        expect(List.of("information_schema", "pg_catalog", "public"), column(about.getSchemas(), "TABLE_SCHEM"));
        expect(List.of("authors", "books"), column(about.getTables(null, null, "%", new String[] {"TABLE"}), "TABLE_NAME"));
        expect(List.of("int4", "numeric", "cover"), column(about.getColumns(null, "public", "books", "%"), "TYPE_NAME"));
        expect(List.of("kind", "author"), column(about.getPrimaryKeys(null, "public", "books"), "COLUMN_NAME"));
        expect(List.of("authors_pkey"), column(about.getImportedKeys(null, "public", "books"), "PK_NAME"));
        expect(List.of("name", "id"), column(about.getIndexInfo(null, "public", "authors", true, false), "COLUMN_NAME"));
        expect(List.of("returnValue", "n"), column(about.getFunctionColumns(null, "public", "twice", "%"), "COLUMN_NAME"));
        expect(7, column(about.getTablePrivileges(null, "public", "books"), "PRIVILEGE").size());
        expect(true, column(about.getTypeInfo(), "TYPE_NAME").contains("jsonb"));
        expect(true, about.getSQLKeywords().contains("ilike"));
        expect(63, about.getMaxTableNameLength());
    }

    static void schemaChange(Connection connection, Connection other) throws SQLException {
        PreparedStatement select = connection.prepareStatement("SELECT * FROM authors");
        for (int run = 0; run < 7; run++) select.executeQuery();
        other.createStatement().execute("ALTER TABLE authors ADD born date");
        expect(3, select.executeQuery().getMetaData().getColumnCount());
    }

    static void copyNotifyAndCancel(Connection connection, Connection other) throws Exception {
        PGConnection own = connection.unwrap(PGConnection.class);
        expect(2L, own.getCopyAPI().copyIn("COPY books FROM STDIN CSV", new StringReader("1,9.5,soft\n1,,hard\n")));
        connection.createStatement().execute("LISTEN news");
        other.createStatement().execute("NOTIFY news, 'extra'");
        expect("extra", own.getNotifications(0)[0].getParameter());
        Statement endless = connection.createStatement();
        endless.setQueryTimeout(1);
        expect("57014", failure(() -> endless.execute("SELECT pg_sleep(3600)")).getSQLState());
    }

    static List<String> column(ResultSet rows, String name) throws SQLException {
        List<String> values = new ArrayList<>();
        while (rows.next()) values.add(rows.getString(name));
        return values;
    }

    interface Attempt {
        void run() throws SQLException;
    }

    static PSQLException failure(Attempt attempt) throws SQLException {
        try {
            attempt.run();
        } catch (PSQLException expected) {
            return expected;
        }
        throw new AssertionError("expected an error");
    }

    static void expect(Object expected, Object found) {
        if (!expected.equals(found)) throw new AssertionError("expected " + expected + ", found " + found);
    }
}
