//! The databases' own functions and tables, as far as the analysis knows them without a catalog.
//!
//! A function that depends on the session's time zone or locale counts as pure.

use crate::Dialect;

/// What a built-in function's result depends on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum BuiltIn {
    /// Its arguments.
    Pure,
    /// Its arguments over several rows.
    Aggregate,
    /// The time, the session or chance.
    Volatile,
}

pub(super) fn built_in(dialect: Dialect, name: &str, arguments: usize) -> Option<BuiltIn> {
    let name = name.strip_prefix("pg_catalog.").unwrap_or(name);
    let own = match dialect {
        Dialect::Postgres => &POSTGRES,
        Dialect::MySql => &MYSQL,
        Dialect::Sqlite => &SQLITE,
    };
    let is_in = |list: fn(&Lists) -> &str| has(list(&COMMON), name) || has(list(own), name);
    // With too few arguments, these take the present time for the missing one.
    let defaults_to_now = match (dialect, name) {
        (Dialect::Postgres, "age") | (Dialect::Sqlite, "strftime") => arguments < 2,
        (Dialect::MySql, "unix_timestamp")
        | (Dialect::Sqlite, "date" | "time" | "datetime" | "julianday" | "unixepoch") => {
            arguments == 0
        }
        _ => false,
    };
    if defaults_to_now || is_in(|lists| lists.volatile) || is_session_value(dialect, name) {
        Some(BuiltIn::Volatile)
    } else if is_in(|lists| lists.aggregate) && !(matches!(name, "min" | "max") && arguments > 1) {
        Some(BuiltIn::Aggregate)
    } else {
        is_in(|lists| lists.pure).then_some(BuiltIn::Pure)
    }
}

/// Whether a bare word is a function that needs no brackets, such as `current_date`.
pub(super) fn is_session_value(dialect: Dialect, word: &str) -> bool {
    let own = match dialect {
        Dialect::Postgres => {
            "localtime localtimestamp current_user current_role current_schema current_catalog \
             session_user system_user user"
        }
        Dialect::MySql => {
            "localtime localtimestamp current_user current_role utc_date utc_time utc_timestamp"
        }
        Dialect::Sqlite => "",
    };
    has("current_date current_time current_timestamp", word) || has(own, word)
}

/// Whether the database can read this text as a time that is relative to the present.
pub(super) fn is_relative_time(dialect: Dialect, text: &str) -> bool {
    let text = text.trim().to_ascii_lowercase();
    // The text may also be that of a range or an array.
    let words = text.split(|c: char| c.is_whitespace() || ",\"[](){}".contains(c));
    let words = words.filter(|word| word.starts_with(char::is_alphabetic));
    // As in `T10:00` and `UTC+2`.
    let is_of_a_number = |c: char| c.is_ascii_digit() || "+-:.".contains(c);
    let mut words = words.map(|word| word.trim_end_matches(is_of_a_number));
    let is_relative = |word| has("now today tomorrow yesterday", word);
    match dialect {
        Dialect::Postgres => {
            let is_of_a_time = |word: &str| {
                has("allballs am at infinity on pm t", word)
                    || has(TIME_ZONES, word)
                    || word.contains('/')
            };
            words.clone().any(is_relative)
                && words.all(|word| is_relative(word) || is_of_a_time(word))
        }
        Dialect::MySql => false,
        Dialect::Sqlite => has("now subsec subsecond", &text),
    }
}

/// Whether a word before a text names its character set, as in `_utf8mb4 'a'`.
pub(super) fn is_introducer(dialect: Dialect, word: &str) -> bool {
    let word = word.to_ascii_lowercase();
    dialect == Dialect::MySql && (word.strip_prefix('_')).is_some_and(|it| has(CHARACTER_SETS, it))
}

/// Whether a table is the database's own, or the outbox's.
pub(super) fn is_system_table(dialect: Dialect, table: &str) -> bool {
    let prefixes: &[&str] = match dialect {
        Dialect::Postgres => &["pg_", "information_schema."],
        Dialect::MySql => &[
            "mysql.",
            "sys.",
            "information_schema.",
            "performance_schema.",
        ],
        Dialect::Sqlite => &["sqlite_", "pragma_", "temp.", "main.sqlite_"],
    };
    let table = table.to_ascii_lowercase();
    let own_name = table.rsplit('.').next().unwrap_or_default();
    prefixes.iter().any(|prefix| table.starts_with(prefix)) || own_name.starts_with("cache_outbox")
}

/// The columns of a built-in function in `FROM`, if it has named ones.
pub(super) fn result_columns(dialect: Dialect, name: &str) -> Option<&'static str> {
    match (dialect, name) {
        (Dialect::Sqlite, "json_each" | "json_tree") => {
            Some("key value type atom id parent fullkey path")
        }
        (Dialect::Postgres, "json_each" | "jsonb_each" | "json_each_text" | "jsonb_each_text") => {
            Some("key value")
        }
        (Dialect::Postgres, _) if name.contains("_array_elements") => Some("value"),
        _ => None,
    }
}

fn has(list: &str, name: &str) -> bool {
    list.split(' ').any(|word| word == name && !word.is_empty())
}

/// PostgreSQL's default abbreviations, and the zones whose names have no `/`.
const TIME_ZONES: &str = "\
    acdt acsst acst act acwst adt aedt aesst aest aft akdt akst almst almt amst amt anast anat arst \
    art ast awsst awst azost azot azst azt bdst bdt bnt bort bot bra brst brt bst btt cadt cast cct \
    cdt cest cet cetdst chadt chast chut ckt clst clt cot cst cuba cxt davt ddut easst east eat edt \
    eest eet eetdst egst egt egypt eire est fet fjst fjt fkst fkt fnst fnt galt gamt gb gest get gft \
    gilt gmt greenwich gyt hkt hongkong hst iceland ict idt iot iran irkst irkt irt israel ist \
    jamaica japan jayt jst kdt kgst kgt kost krast krat kst kwajalein lhdt lhst libya ligt lint lkt \
    magst magt mart mawt mdt mest mesz met metdst mez mht mmt mpt msd msk mst must mut mvt myt \
    navajo ndt nft novst novt npt nst nut nz nzdt nzst nzt omsst omst pdt pet petst pett pgt pht \
    pkst pkt pmdt pmst poland pont portugal prc pst pwt pyst pyt ret roc rok sadt sast sct sgt \
    singapore taht tft tjt tkt tmt tot trut turkey tvt uct ulast ulat universal ut utc uyst uyt uzst \
    uzt vet vlast vlat volt vut wadt wakt wast wat wdt wet wetdst wft wgst wgt xjt yakst yakt yapt \
    yekst yekt z zulu";

const CHARACTER_SETS: &str = "\
    armscii8 ascii big5 binary cp1250 cp1251 cp1256 cp1257 cp850 cp852 cp866 cp932 dec8 eucjpms \
    euckr gb18030 gb2312 gbk geostd8 greek hebrew hp8 keybcs2 koi8r koi8u latin1 latin2 latin5 \
    latin7 macce macroman sjis swe7 tis620 ucs2 ujis utf16 utf16le utf32 utf8 utf8mb3 utf8mb4";

struct Lists {
    pure: &'static str,
    aggregate: &'static str,
    volatile: &'static str,
}

const COMMON: Lists = Lists {
    pure: "abs acos asin atan atan2 ceil ceiling coalesce concat concat_ws cos cume_dist date degrees \
        dense_rank exp first_value floor format json_array json_object lag last_value lead length ln \
        log log10 lower ltrim max min mod nth_value ntile nullif octet_length percent_rank pi pow power \
        radians rank replace round row row_number rtrim sign sin sqrt substr substring tan trim upper",
    aggregate: "avg count max min sum",
    volatile: "",
};

const POSTGRES: Lists = Lists {
    pure: "age array array_append array_cat array_dims array_length array_lower array_position \
        array_positions array_prepend array_remove array_replace array_to_json array_to_string \
        array_upper ascii bit_length btrim cardinality cbrt char_length character_length chr \
        convert_from convert_to date_bin date_part date_trunc daterange decode div encode \
        generate_series generate_subscripts greatest grouping initcap int4range int8range isempty \
        isfinite json_array_elements json_array_elements_text json_array_length json_build_array \
        json_build_object json_each json_each_text json_extract_path json_extract_path_text \
        json_object_keys json_populate_record json_populate_recordset json_strip_nulls \
        json_to_record json_to_recordset json_typeof jsonb_array_elements jsonb_array_elements_text \
        jsonb_array_length jsonb_build_array jsonb_build_object jsonb_each jsonb_each_text \
        jsonb_exists jsonb_extract_path jsonb_extract_path_text jsonb_insert jsonb_object \
        jsonb_object_keys jsonb_path_exists jsonb_path_match jsonb_path_query jsonb_path_query_array \
        jsonb_path_query_first jsonb_populate_record jsonb_populate_recordset jsonb_set \
        jsonb_strip_nulls jsonb_to_record jsonb_to_recordset jsonb_typeof least left lpad make_date \
        make_interval make_time make_timestamp make_timestamptz md5 num_nonnulls num_nulls numrange \
        phraseto_tsquery plainto_tsquery regexp_match regexp_matches regexp_replace \
        regexp_split_to_array regexp_split_to_table repeat reverse right row_to_json rpad setweight \
        sha256 split_part starts_with string_to_array strpos timezone to_char to_date to_hex to_json \
        to_jsonb to_number to_timestamp to_tsquery to_tsvector translate trunc ts_headline ts_rank \
        ts_rank_cd tsrange tstzrange unnest websearch_to_tsquery width_bucket",
    aggregate: "array_agg bit_and bit_or bool_and bool_or corr cume_dist dense_rank every json_agg \
        json_object_agg jsonb_agg jsonb_object_agg mode percent_rank percentile_cont percentile_disc \
        rank stddev stddev_pop stddev_samp string_agg var_pop var_samp variance",
    volatile: "clock_timestamp current_database current_setting currval gen_random_uuid lastval \
        nextval now pg_backend_pid random set_config setval statement_timestamp timeofday \
        transaction_timestamp txid_current uuidv4 uuidv7 version",
};

const MYSQL: Lists = Lists {
    pure: "adddate addtime ascii bin bin_to_uuid bit_count bit_length char char_length \
        character_length conv convert_tz cot crc32 date_add date_format date_sub datediff day \
        dayname dayofmonth dayofweek dayofyear elt field find_in_set from_base64 from_days \
        from_unixtime greatest grouping hex hour if ifnull inet6_aton inet6_ntoa inet_aton inet_ntoa \
        insert instr is_uuid isnull json_array_append json_array_insert json_compact json_contains \
        json_contains_path json_depth json_exists json_extract json_insert json_keys json_length \
        json_merge_patch json_merge_preserve json_overlaps json_pretty json_query json_quote \
        json_remove json_replace json_search json_set json_type json_unquote json_valid json_value \
        last_day lcase least left locate log2 lpad makedate maketime md5 microsecond mid minute \
        month monthname oct ord period_add period_diff quarter quote regexp_instr regexp_like \
        regexp_replace regexp_substr repeat reverse right rpad sec_to_time second sha sha1 sha2 \
        soundex space str_to_date strcmp subdate substring_index subtime time time_format \
        time_to_sec timediff timestamp timestampadd timestampdiff to_base64 to_days to_seconds \
        truncate ucase unhex unix_timestamp uuid_to_bin week weekday weekofyear year yearweek",
    aggregate: "any_value bit_and bit_or bit_xor group_concat json_arrayagg json_objectagg std \
        stddev stddev_pop stddev_samp var_pop var_samp variance",
    volatile: "connection_id curdate curtime database found_rows last_insert_id lastval nextval now \
        rand row_count schema session_user sleep sysdate system_user user uuid uuid_short version",
};

const SQLITE: Lists = Lists {
    pure: "char datetime glob hex if ifnull iif instr json json_array_length json_each json_extract \
        json_insert json_patch json_pretty json_quote json_remove json_replace json_set json_tree \
        json_type json_valid jsonb jsonb_array jsonb_extract jsonb_object julianday like likelihood \
        likely log2 printf quote strftime time timediff trunc typeof unhex unicode unixepoch \
        unlikely zeroblob",
    aggregate: "group_concat json_group_array json_group_object jsonb_group_array jsonb_group_object \
        string_agg total",
    volatile: "changes last_insert_rowid random randomblob sqlite_version total_changes",
};
