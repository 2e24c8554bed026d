
-- Mirrors whose rows are collections (see 85_follow.sql). They are nodes like any others, with an owner.
--
-- A collection that has no owner needs no backing, and so would give more. So while a row names no
-- user, its collection has the setting needs_owner: it keeps its entries and rows, and gives nothing.
--
-- A row may go on naming a user who has been dropped, or has got another key. rights._followed then has
-- a note, with that user as its container and no copies. While the row names that user, no load changes
-- the collection's owner, since the key may be somebody else's by then.
--
-- With the option "contributed", each collection that the mirror makes gets that setting. The
-- administrator who followed the table has decided so, and the row's writer needs no right for it.
--
-- The C functions are in src/api/change/followed_collections.rs and contributed.rs.

CREATE FUNCTION rights._contributed_rights(right_names text) RETURNS text
LANGUAGE c STABLE STRICT AS 'MODULE_PATHNAME', 'contributed_rights_wrapper';
COMMENT ON FUNCTION rights._contributed_rights IS
    'Internal: checks that those rights can be contributed, and returns their names with commas.';

CREATE FUNCTION rights._follow_contribute(mirror rights._mirror, collection text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    actor text := rights._follow_actor();
BEGIN
    PERFORM rights._follow_pass();
    PERFORM rights.configure(collection, jsonb_build_object(
        'contributed', string_to_array(mirror.options ->> 'contributed', ',')));
    PERFORM rights._follow_act_as(actor);
END $$;
COMMENT ON FUNCTION rights._follow_contribute IS
    'Internal: gives a collection the setting contributed of its mirror.';

CREATE FUNCTION rights._follow_set_owner(collection text, owner text) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'follow_set_owner_wrapper';
COMMENT ON FUNCTION rights._follow_set_owner IS
    'Internal: gives a collection that owner. If there is no such user, closes it and returns false.';

CREATE FUNCTION rights._follow_note_former_owner(former_owner text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    collection text;
BEGIN
    FOR collection IN
        SELECT ref FROM rights._node WHERE owner = former_owner AND split_part(ref, ':', 1) = 'collection'
    LOOP
        INSERT INTO rights._followed
        SELECT source, reference, former_owner, kind, 0 FROM rights._followed
        WHERE (reference, container) = (collection, '')
        ON CONFLICT DO NOTHING;
    END LOOP;
END $$;
COMMENT ON FUNCTION rights._follow_note_former_owner IS
    'Internal: notes the followed collections of a user who is about to give up that key.';

CREATE FUNCTION rights._follow_disown(former_owner text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM rights._follow_note_former_owner(former_owner);
    PERFORM rights._follow_set_owner(ref, NULL) FROM rights._node
    WHERE owner = former_owner AND split_part(ref, ':', 1) = 'collection'
      AND rights._follow_holds('', ref);
END $$;
COMMENT ON FUNCTION rights._follow_disown IS
    'Internal: takes the followed collections from a user who is about to be dropped.';

CREATE FUNCTION rights._follow_collections_row(mirror rights._mirror, before jsonb, after jsonb)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    collection text := after ->> 'key';
    is_followed boolean := EXISTS (
        SELECT FROM rights._followed
        WHERE (reference, container, source, kind) = (before ->> 'key', '', mirror.source, mirror.name));
    was_waiting boolean;
BEGIN
    -- The collection with this key is not the row's own (see _follow_nodes_row).
    IF NOT is_followed AND before ->> 'key' = collection THEN
        RETURN;
    END IF;
    DELETE FROM rights._waiting WHERE reference = before ->> 'key' AND step = 'own' AND is_followed;
    was_waiting := FOUND;
    IF collection IS NULL OR before -> 'owner' <> after -> 'owner' THEN
        DELETE FROM rights._followed
        WHERE reference = before ->> 'key' AND container <> '' AND (source, kind) = (mirror.source, mirror.name);
    ELSIF before ->> 'key' <> collection THEN
        UPDATE rights._followed SET reference = collection
        WHERE reference = before ->> 'key' AND container <> '' AND (source, kind) = (mirror.source, mirror.name);
    END IF;
    PERFORM rights._follow_nodes_row(mirror, before, after);
    IF collection IS NOT NULL AND NOT is_followed AND mirror.options ? 'contributed' THEN
        PERFORM rights._follow_contribute(mirror, collection);
    END IF;
    IF collection IS NULL OR is_followed AND NOT was_waiting AND before -> 'owner' = after -> 'owner' THEN
        RETURN;
    END IF;
    IF NOT rights._follow_set_owner(collection, after ->> 'owner') AND after ->> 'owner' IS NOT NULL THEN
        PERFORM rights._follow_wait('own', collection, after ->> 'owner');
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_collections_row IS
    'Internal: follows the insert, update or delete of a row that is a collection.';

-- A row may have outlived its owner, so an unknown owner does not stop the load. An item that has the
-- field "dormant" is known to have done so (see _follow_load_table).
CREATE FUNCTION rights._follow_collections_load(mirror rights._mirror, items jsonb[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    item jsonb;
    unknown_owners bigint := 0;
    to_contribute text[] := ARRAY(
        SELECT value ->> 'key' FROM unnest(items) value
        WHERE mirror.options ? 'contributed' AND value ->> 'key' IS NOT NULL
          AND NOT rights._follow_exists(value ->> 'key'));
BEGIN
    DELETE FROM rights._waiting w WHERE step = 'own' AND EXISTS (
        SELECT FROM rights._followed f
        WHERE (f.reference, f.container, f.source, f.kind) = (w.reference, '', mirror.source, mirror.name));
    -- If a dormant row's collection has to be made, it must not get the owner that the row names.
    PERFORM rights._follow_nodes_load(mirror, ARRAY(
        SELECT CASE WHEN value ? 'dormant' THEN value - 'owner' ELSE value END FROM unnest(items) value));
    PERFORM rights._follow_contribute(mirror, made) FROM unnest(to_contribute) made;
    FOREACH item IN ARRAY items LOOP
        CONTINUE WHEN item ->> 'key' IS NULL;
        IF item ? 'dormant' AND item ->> 'owner' IS NOT NULL THEN
            INSERT INTO rights._followed VALUES (mirror.source, item ->> 'key', item ->> 'owner', mirror.name, 0);
            PERFORM rights._follow_set_owner(ref, owner) FROM rights._node WHERE ref = item ->> 'key';
        ELSIF NOT rights._follow_set_owner(item ->> 'key', item ->> 'owner') THEN
            unknown_owners := unknown_owners + num_nonnulls(item ->> 'owner');
        END IF;
    END LOOP;
    IF unknown_owners > 0 THEN
        RAISE WARNING 'column "%" of table % names no user in % of its rows',
            mirror.columns ->> 'owner', mirror.source, unknown_owners
            USING DETAIL = 'Their collections give nothing.',
                  HINT = 'Create or follow the users, and then follow this table again.';
    END IF;
END $$;
COMMENT ON FUNCTION rights._follow_collections_load IS
    'Internal: makes the collections match the rows of a table, taking over those that exist.';

CREATE FUNCTION rights.follow_collections(
    tbl regclass, key text, owner text, label text DEFAULT NULL, contributed text DEFAULT NULL,
    prefixes jsonb DEFAULT NULL, checked boolean DEFAULT true) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF owner IS NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = 'the name of the owner column is NULL',
            HINT = 'A superuser makes collections that need no owner, as for tags, with rights.create.';
    END IF;
    PERFORM rights._follow(
        tbl, 'collections', 'collection', jsonb_build_object('key', key, 'owner', owner, 'label', label),
        jsonb_build_object('kinds', '{"owner": "user"}'::jsonb, 'prefixes', prefixes, 'checked', checked,
                           'contributed', nullif(rights._contributed_rights(contributed), '')));
END $$;
COMMENT ON FUNCTION rights.follow_collections IS
    'Makes a collection of each row of a table, and follows its changes; key, owner and label name columns, '
    'and contributed lists the rights that those collections give without backing.';
