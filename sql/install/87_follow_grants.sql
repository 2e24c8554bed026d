
-- Mirrors whose rows are entries (see 85_follow.sql). The work is done in src/api/change/followed,
-- whose mod.rs describes it. These mirrors use neither rights._followed nor steps that wait.
--
-- The meanings of their columns are target, who, rights_column, valid_to, and matching_1, matching_2
-- and so on. The option "matching" has the wanted values by those meanings.

CREATE FUNCTION rights._follow_grants_validate(options text) RETURNS void
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'follow_grants_validate_wrapper';
COMMENT ON FUNCTION rights._follow_grants_validate IS
    'Internal: fails unless the kinds, rights and presets of a mirror exist and fit together.';

CREATE FUNCTION rights._follow_grants_write(source text, options text, before text, after text)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'follow_grants_write_wrapper';
COMMENT ON FUNCTION rights._follow_grants_write IS 'Internal: changes the entry of one row.';

CREATE FUNCTION rights._follow_grants_match(source text, options text, items text[])
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'follow_grants_match_wrapper';
COMMENT ON FUNCTION rights._follow_grants_match IS 'Internal: makes the entries of a mirror match its rows.';

CREATE FUNCTION rights._follow_grants_settle(at_commit boolean) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_grants_settle_wrapper';
COMMENT ON FUNCTION rights._follow_grants_settle IS
    'Internal: gives the rows their entries that have waited, and at the commit makes orphans of the rest.';

CREATE FUNCTION rights._follow_grants_release(source text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_grants_release_wrapper';
COMMENT ON FUNCTION rights._follow_grants_release IS 'Internal: makes ordinary entries of those of a table.';

-- The row is there only to queue the trigger for the commit, which fires even though it is deleted.
CREATE FUNCTION rights._follow_grants_defer() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
    own_reference text := pg_current_xact_id();
BEGIN
    PERFORM rights._follow_wait('grants', own_reference, '');
    DELETE FROM rights._waiting WHERE (reference, step, container) = (own_reference, 'grants', '');
END $$;
COMMENT ON FUNCTION rights._follow_grants_defer IS 'Internal: has _follow_grants_settle run at the commit.';

-- A table that gets its name here takes the entries which have that name already. Those came from its
-- counterpart in another database, by an import or a subscription.
CREATE FUNCTION rights._follow_grants_source(tbl regclass) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    source text;
    attempt integer := 0;
BEGIN
    LOOP
        source := (SELECT min(name) FROM rights._source WHERE relation = tbl);
        EXIT WHEN source IS NOT NULL;
        attempt := attempt + 1;
        INSERT INTO rights._source VALUES (concat_ws(' ', tbl, nullif(attempt, 1)), tbl)
        ON CONFLICT DO NOTHING;
    END LOOP;
    RETURN source;
END $$;
COMMENT ON FUNCTION rights._follow_grants_source IS 'Internal: the name by which entries name their table.';

CREATE FUNCTION rights._follow_grants_row(mirror rights._mirror, before jsonb, after jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM rights._follow_grants_write(rights._follow_grants_source(mirror.source),
                                        mirror.options::text, before::text, after::text);
END $$;
COMMENT ON FUNCTION rights._follow_grants_row IS
    'Internal: follows the insert, update or delete of a row that is an entry.';

CREATE FUNCTION rights._follow_grants_load(mirror rights._mirror, items jsonb[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM rights._follow_grants_match(rights._follow_grants_source(mirror.source),
                                        mirror.options::text, items::text[]);
END $$;
COMMENT ON FUNCTION rights._follow_grants_load IS
    'Internal: makes the entries match the rows of a table, taking over none that is there.';

CREATE FUNCTION rights._follow_base_type(tbl regclass, column_name text) RETURNS regtype
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    base_type oid := (SELECT atttypid FROM pg_attribute
                      WHERE attrelid = tbl AND attname = column_name::name AND attnum > 0);
BEGIN
    WHILE (SELECT typtype = 'd' FROM pg_type WHERE oid = base_type) LOOP
        base_type := (SELECT typbasetype FROM pg_type WHERE oid = base_type);
    END LOOP;
    RETURN base_type;
END $$;
COMMENT ON FUNCTION rights._follow_base_type IS 'Internal: the type of a column, seen through domains.';

-- A row must read the same in every session, or its entry would not be found again. So a time becomes
-- microseconds since 1970, whatever DateStyle and TimeZone are.
CREATE FUNCTION rights._follow_value_text(tbl regclass, meaning text, column_name text, alias text)
RETURNS text LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN format(CASE
        WHEN meaning = 'valid_to' THEN 'concat(trunc(extract(epoch FROM %1$s.%2$I) * 1000000))'
        ELSE CASE rights._follow_base_type(tbl, column_name)
            WHEN 'boolean'::regtype
                THEN $sql$CASE WHEN %1$s.%2$I THEN 'true' WHEN NOT %1$s.%2$I THEN 'false' END$sql$
            WHEN 'character'::regtype THEN 'rtrim(concat(%1$s.%2$I))'
            ELSE '%3$s' END
        END, alias, column_name, rights._follow_key_text(tbl, column_name, alias));
END $$;
COMMENT ON FUNCTION rights._follow_value_text IS
    'Internal: SQL that reads the rights_column, valid_to or a matching column of a row as text.';

-- A column that does not exist is left for _follow_check to refuse.
CREATE FUNCTION rights._follow_value(tbl regclass, column_name text, value text) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    base_type pg_type := (SELECT t FROM pg_type t WHERE oid = rights._follow_base_type(tbl, column_name));
BEGIN
    IF base_type.typcategory NOT IN ('B', 'E', 'S')
       AND base_type.oid <> ALL ('{smallint, integer, bigint, uuid}'::regtype[])
    THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('column "%s" of table %s has type %s', column_name, tbl, base_type.oid::regtype),
            DETAIL = 'A rights_column, or a column that must match a value other than null, is a boolean, '
                     'an integer, a uuid, an enum or text.',
            HINT = 'Name another column, or add a stored generated column of such a type.';
    END IF;
    RETURN CASE WHEN rights._key_type(tbl, column_name) IN ('citext', 'uuid')
                THEN lower(value COLLATE "default") ELSE value END;
END $$;
COMMENT ON FUNCTION rights._follow_value IS
    'Internal: a value of rights_map or matching as that column reads. Fails if its type cannot be compared.';

CREATE FUNCTION rights.follow_grants(
    tbl regclass, target text DEFAULT NULL, target_kind text DEFAULT NULL,
    who text DEFAULT NULL, who_kind text DEFAULT 'user',
    right_names text DEFAULT NULL, rights_column text DEFAULT NULL, rights_map jsonb DEFAULT NULL,
    valid_to text DEFAULT NULL, matching jsonb DEFAULT NULL, to_manage text DEFAULT NULL,
    prefixes jsonb DEFAULT NULL, checked boolean DEFAULT true) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    keyless text[] := '{system, everyone, authenticated, anonymous}';
    columns jsonb := jsonb_strip_nulls(jsonb_build_object(
        'target', target, 'who', who, 'rights_column', rights_column, 'valid_to', valid_to));
    wanted_values jsonb;
    wanted record;
    options jsonb;
    fault text;
BEGIN
    PERFORM rights._follow_authorize(tbl);
    who_kind := lower(trim(coalesce(who_kind, 'user')));
    target_kind := coalesce((SELECT t.name FROM rights.tables t WHERE lower(t.name) = lower(trim(target_kind))),
                            lower(trim(target_kind)));
    fault := CASE
        WHEN target_kind IS NULL THEN 'the argument "target_kind" cannot be NULL'
        WHEN (target IS NULL) <> (target_kind = ANY (keyless))
            THEN format('target_kind "%s" %s a column as its target', target_kind,
                        CASE WHEN target IS NULL THEN 'needs' ELSE 'has no key, and cannot have' END)
        WHEN (who IS NULL) <> (who_kind = ANY (keyless))
            THEN format('who_kind "%s" %s a column as its who', who_kind,
                        CASE WHEN who IS NULL THEN 'needs' ELSE 'has no key, and cannot have' END)
        WHEN target IS NULL AND who IS NULL THEN 'at least one of target and who must name a column'
        WHEN (right_names IS NULL) = (rights_column IS NULL) THEN 'give either right_names or rights_column'
        WHEN rights_map IS NOT NULL AND rights_column IS NULL THEN 'a rights_map needs a rights_column'
        WHEN jsonb_typeof(rights_map) <> 'object' THEN 'rights_map must be a JSON object'
        WHEN jsonb_typeof(matching) <> 'object' THEN 'matching must be a JSON object'
        WHEN rights._follow_base_type(tbl, valid_to) <> ALL ('{timestamptz, timestamp, date}'::regtype[])
            THEN format('column "%s" of table %s is neither a timestamp nor a date', valid_to, tbl) END;
    IF fault IS NOT NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = fault,
            HINT = 'A call has the form rights.follow_grants(''shares'', target => ''doc_id'', target_kind => '
                   '''docs'', who => ''user_id'', rights_column => ''role'', rights_map => ''{"viewer": '
                   '"read"}'').';
    END IF;

    PERFORM rights._follow_value(tbl, rights_column, NULL);
    IF (SELECT count(DISTINCT rights._follow_value(tbl, rights_column, key)) < count(*) FROM jsonb_each(rights_map))
    THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('rights_map has two spellings of one value of column "%s"', rights_column),
            HINT = 'Keep one of the two.';
    END IF;
    rights_map := (SELECT coalesce(jsonb_object_agg(rights._follow_value(tbl, rights_column, key), value),
                                   rights_map) FROM jsonb_each(rights_map));
    FOR wanted IN SELECT key, value, 'matching_' || ordinality AS meaning FROM jsonb_each(matching) WITH ORDINALITY
    LOOP
        IF jsonb_typeof(wanted.value) IN ('array', 'object') OR wanted.value = '""' THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('column "%s" cannot match %s', wanted.key, wanted.value),
                HINT = 'Give a string, a number or a boolean. null matches NULL and empty text.';
        ELSIF wanted.value <> 'null' THEN
            wanted.value := to_jsonb(rights._follow_value(tbl, wanted.key, wanted.value #>> '{}'));
        END IF;
        columns := columns || jsonb_build_object(wanted.meaning, wanted.key);
        wanted_values := coalesce(wanted_values, '{}') || jsonb_build_object(wanted.meaning, wanted.value);
    END LOOP;

    options := jsonb_build_object(
        'target_kind', target_kind, 'who_kind', who_kind, 'right_names', right_names,
        'rights_map', rights_map, 'to_manage', lower(trim(to_manage)));
    PERFORM rights._follow_grants_validate(options::text);
    PERFORM rights._follow(tbl, 'grants', who_kind, columns, options || jsonb_build_object(
        'kinds', jsonb_build_object('target', target_kind, 'who', who_kind),
        'variant', target_kind || ':' || who_kind,
        'matching', wanted_values, 'prefixes', prefixes, 'checked', checked));
END $$;
COMMENT ON FUNCTION rights.follow_grants IS
    'Makes an entry of each row of a table, and follows its changes; target, who, rights_column and '
    'valid_to name columns.';

CREATE VIEW rights.orphans WITH (security_barrier) AS
SELECT coalesce(s.relation::text, o.name ->> 0) AS source, o.name ->> 1 AS target, o.name ->> 2 AS who
FROM (SELECT name::jsonb FROM rights._definition WHERE kind = 'orphan' OFFSET 0) o
LEFT JOIN rights._source s ON s.name = o.name ->> 0
WHERE rights._administers(NULL);
COMMENT ON VIEW rights.orphans IS
    'The rows of followed tables that give nothing, because their target or principal has gone.';
COMMENT ON COLUMN rights.orphans.source IS 'The followed table.';
COMMENT ON COLUMN rights.orphans.target IS 'The target that the row names.';
COMMENT ON COLUMN rights.orphans.who IS 'The principal that the row names.';
