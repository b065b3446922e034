import java.sql.*;
import java.time.LocalDate;
import java.util.*;

/** Browses and asks through JDBC. Prints a topic and a row on each line, with tabs between. */
public class Browse {
    static void print(String topic, ResultSet rows, String... columns) throws SQLException {
        while (rows.next()) {
            StringBuilder line = new StringBuilder(topic);
            for (String column : columns) line.append('\t').append(rows.getString(column));
            System.out.println(line);
        }
    }

    public static void main(String[] args) throws SQLException {
        try (Connection db = DriverManager.getConnection(args[0], args[1], args[2])) {
            DatabaseMetaData meta = db.getMetaData();
            String[] tables = {"TABLE"};
            print("schemas", meta.getSchemas(null, "pub%"), "TABLE_SCHEM");
            print("tables", meta.getTables(null, "public", "%", tables), "TABLE_NAME");
            print("columns", meta.getColumns(null, "public", "sale", "%"), "COLUMN_NAME", "TYPE_NAME");
            print("keys", meta.getPrimaryKeys(null, "public", "sale"), "COLUMN_NAME");
            print("parents", meta.getImportedKeys(null, "public", "sale"), "FKCOLUMN_NAME", "PKTABLE_NAME");
            print("indexes", meta.getIndexInfo(null, "public", "sale", false, true), "INDEX_NAME", "COLUMN_NAME");
            print("types", meta.getTypeInfo(), "TYPE_NAME");
            print("functions", meta.getFunctions(null, "public", "%"), "FUNCTION_NAME");
            print("procedures", meta.getProcedures(null, "public", "%"), "PROCEDURE_NAME");
            print("udts", meta.getUDTs(null, "public", "%", null), "TYPE_NAME");
            print("privileges", meta.getTablePrivileges(null, "public", "sale"), "PRIVILEGE");
            System.out.println("keywords\t" + meta.getSQLKeywords().contains("ilike"));
            System.out.println("name\t" + meta.getMaxTableNameLength());

            db.setAutoCommit(false);
            db.setReadOnly(true);
            PreparedStatement query = db.prepareStatement(args[3]);
            query.setFetchSize(1);
            query.setDate(1, java.sql.Date.valueOf("2024-02-14"));
            print("date", query.executeQuery(), "channel", "n");
            query.setObject(1, LocalDate.of(2024, 2, 14));
            print("local date", query.executeQuery(), "channel", "n");
            query.setTimestamp(1, Timestamp.valueOf("2024-02-14 00:00:00"));
            print("timestamp", query.executeQuery(), "channel", "n");
            db.commit();
        }
    }
}
