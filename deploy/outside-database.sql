-- Prepares a PostgreSQL server (15 or later) for an archive. Run it once as an administrator:
--     psql -f deploy/outside-database.sql
-- rfdb makes its own tables on first use, and needs no extension and no further privilege.
\set ON_ERROR_STOP on
CREATE ROLE rfdb LOGIN;
\getenv secret RFDB_PASSWORD
\if :{?secret}
    SET log_statement = none;
    ALTER ROLE rfdb PASSWORD :'secret';
\else
    \password rfdb
\endif
CREATE DATABASE rfdb OWNER rfdb ENCODING 'UTF8' TEMPLATE template0;

-- `rfdb db reader` lets this group read. A colleague: CREATE ROLE name LOGIN IN ROLE rfdb_reader.
CREATE ROLE rfdb_reader;
