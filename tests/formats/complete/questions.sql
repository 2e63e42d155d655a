SELECT id, owner, name, mood, price, doubled, ticket, grace, during, length(note), stock FROM shop.item ORDER BY name
SELECT * FROM shop.owner ORDER BY email
SELECT id FROM shop.owner WHERE email = 'ann@x' AND login = 'ANN' AND home = '(Zell,2)'::shop.place
SELECT id FROM shop.item WHERE name > 'b' AND mood <> 'low' ORDER BY name DESC NULLS LAST
SELECT id FROM shop.item WHERE shop.twice(price, 3) = 9
SELECT * FROM shop.summary ORDER BY rank
SELECT * FROM shop.cheap ORDER BY id
SELECT * FROM shop.tables ORDER BY 1
SELECT * FROM shop.totals ORDER BY 1
SELECT last_value, is_called FROM shop.tickets
SELECT enum_range(NULL::shop.mood), array_agg(enumsortorder ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = 'shop.mood'::regtype
SELECT md5(pg_get_viewdef(oid)) FROM pg_class WHERE relnamespace = 'shop'::regnamespace AND relkind IN ('v', 'm') ORDER BY relname
SELECT pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid = 'shop.item'::regclass ORDER BY 1
SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE connamespace = 'shop'::regnamespace ORDER BY conname
SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid IN ('shop.item'::regclass, 'shop.owner'::regclass) ORDER BY 1
SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgname = 'stamp'
SELECT pg_get_function_arguments(oid), pg_get_function_sqlbody(oid), procost FROM pg_proc WHERE proname = 'twice'
SELECT col_description(oid, 3), relacl, reloptions FROM pg_class WHERE oid = 'shop.item'::regclass
SELECT rolname, rolcanlogin, rolconfig, pg_has_role(oid, 'staff', 'member') FROM pg_roles WHERE rolname IN ('reader', 'staff') ORDER BY 1
SELECT extname, extnamespace::regnamespace FROM pg_extension ORDER BY 1
