
-- Export and import of all rights as one document. Only an administrator may call them.

CREATE FUNCTION rights.export() RETURNS text
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'export_wrapper';
COMMENT ON FUNCTION rights.export IS 'All rights as one JSON document, one item a line, in a stable order.';

CREATE FUNCTION rights.import(
    document text, format text DEFAULT 'pg_rights', dry_run boolean DEFAULT false, prune boolean DEFAULT false)
RETURNS TABLE (action text, target text, detail text)
LANGUAGE c AS 'MODULE_PATHNAME', 'import_text_wrapper';
COMMENT ON FUNCTION rights.import(text, text, boolean, boolean) IS
    'Makes the rights those of a document in the format pg_rights, easydb or datagerry, and lists each change. dry_run only lists; prune also removes what the document lacks.';

CREATE FUNCTION rights.import(
    document bytea, format text DEFAULT 'pg_rights', dry_run boolean DEFAULT false, prune boolean DEFAULT false)
RETURNS TABLE (action text, target text, detail text)
LANGUAGE c AS 'MODULE_PATHNAME', 'import_bytes_wrapper';
COMMENT ON FUNCTION rights.import(bytea, text, boolean, boolean) IS
    'Imports the bytes of a file, in UTF-8, UTF-16 or Windows-1252.';
