-- Prepares a PostgreSQL server (15 or later) for an archive. Run it once as an administrator:
--     psql -f deploy/outside-database.sql
-- rfdb makes its own tables on first use, and needs no extension and no further privilege.
CREATE ROLE rfdb LOGIN;
\password rfdb
CREATE DATABASE rfdb OWNER rfdb ENCODING 'UTF8' TEMPLATE template0;
