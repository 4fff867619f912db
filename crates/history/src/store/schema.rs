//! The schema's version, and the way from each version to the next.

use rusqlite::Connection;

use super::Fault;

/// Each takes the schema one version further. One that was released never changes.
pub(super) const MIGRATIONS: &[&str] = &[include_str!("migrations/1.sql"), include_str!("migrations/2.sql")];
/// "flow" in ASCII.
const APPLICATION: i32 = 0x666c_6f77;

/// The file's version, which is 0 for an empty one. This only reads.
pub(super) fn version(connection: &Connection, migrations: &[&str]) -> Result<usize, Fault> {
    let pragma = |name| connection.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
    let version = pragma("user_version")? as usize;
    if version > migrations.len() {
        return Err(Fault::Newer { found: version, known: migrations.len() });
    }
    let is_empty: bool = connection.query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| row.get(0))?;
    if is_empty != (version == 0) || !is_empty && pragma("application_id")? != APPLICATION {
        return Err(Fault::Damaged("it is not a history of flowpick's".to_owned()));
    }
    Ok(version)
}

/// Makes all the steps or none.
pub(super) fn migrate(connection: &mut Connection, migrations: &[&str]) -> Result<(), Fault> {
    let transaction = connection.transaction()?;
    let pending = &migrations[version(&transaction, migrations)?..];
    if !pending.is_empty() {
        pending.iter().try_for_each(|migration| transaction.execute_batch(migration))?;
        transaction.pragma_update(None, "application_id", APPLICATION)?;
        transaction.pragma_update(None, "user_version", migrations.len() as i32)?;
    }
    Ok(transaction.commit()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_migration_keeps_the_rows_and_one_that_fails_changes_nothing() {
        let mut connection = Connection::open_in_memory().unwrap();
        migrate(&mut connection, MIGRATIONS).unwrap();
        connection.execute("INSERT INTO series VALUES (1, 'victims', 'dst/24', 'bytes')", []).unwrap();
        let next = [MIGRATIONS, &["ALTER TABLE series ADD note TEXT DEFAULT 'none'"]].concat();

        migrate(&mut connection, &[&next[..], &["DROP TABLE absent"]].concat()).unwrap_err();
        assert_eq!(version(&connection, &next), Ok(MIGRATIONS.len()));

        migrate(&mut connection, &next).unwrap();
        let row: String = connection.query_row("SELECT monitor || note FROM series", [], |row| row.get(0)).unwrap();
        assert_eq!(row, "victimsnone");
        assert_eq!(version(&connection, MIGRATIONS), Err(Fault::Newer { found: next.len(), known: MIGRATIONS.len() }));
    }
}
