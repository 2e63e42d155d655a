CREATE FUNCTION moddatetime() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  column_type pg_catalog.regtype;
BEGIN
  IF TG_LEVEL <> 'ROW' OR TG_WHEN <> 'BEFORE' OR TG_OP <> 'UPDATE' THEN
    RAISE internal_error USING MESSAGE = 'moddatetime: must be fired before an update, for each row';
  END IF;
  IF TG_NARGS <> 1 THEN
    RAISE internal_error USING MESSAGE = 'moddatetime: a single argument was expected';
  END IF;
  SELECT atttypid INTO column_type FROM pg_catalog.pg_attribute WHERE attrelid = TG_RELID AND attname = TG_ARGV[0];
  IF NOT FOUND THEN
    RAISE '"%" has no attribute "%"', TG_TABLE_NAME, TG_ARGV[0] USING ERRCODE = 'triggered_action_exception';
  END IF;
  IF column_type NOT IN ('timestamp'::pg_catalog.regtype, 'timestamptz'::pg_catalog.regtype) THEN
    RAISE 'attribute "%" of "%" must be type TIMESTAMP or TIMESTAMPTZ', TG_ARGV[0], TG_TABLE_NAME
      USING ERRCODE = 'triggered_action_exception';
  END IF;
  RETURN pg_catalog.jsonb_populate_record(NEW, pg_catalog.jsonb_build_object(TG_ARGV[0], pg_catalog.now()));
END
$$;
