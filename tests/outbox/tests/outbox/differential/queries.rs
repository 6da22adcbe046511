//! Random queries. Each has one answer for one state of the tables, and each subquery in a `FROM`
//! has the tables' columns, so that any part fits in any place.

use fastrand::Rng;

use super::tables::{NUMBERS, TABLES};
use crate::support::Backend;

/// The ids that a query may use. `site` is the tenant, and `label` is optional.
const IDS: [&str; 5] = ["site", "label", "name", "page", "viewer"];

/// A query with the columns `x` and `y`, and its two or three ids.
pub fn query(rng: &mut Rng, backend: Backend) -> (String, Vec<&'static str>) {
    let wanted = rng.usize(2..=3);
    loop {
        let mut ids = vec!["label", "name", "page", "viewer", "viewer"];
        rng.shuffle(&mut ids);
        ids.truncate(2);
        ids.extend((rng.u32(..5) > 0).then_some("site"));
        let mut writer = Writer {
            rng,
            backend,
            ids,
            aliases: 0,
            definitions: Vec::new(),
        };
        let sql = writer.query();
        let used = Vec::from_iter(IDS.into_iter().filter(|id| sql.contains(&format!(":{id}"))));
        if used.len() >= wanted && writer.aliases <= 9 {
            return (sql, used);
        }
    }
}

struct Writer<'a> {
    rng: &'a mut Rng,
    backend: Backend,
    ids: Vec<&'static str>,
    aliases: usize,
    definitions: Vec<String>,
}

impl Writer<'_> {
    fn query(&mut self) -> String {
        let (from, tables) = self.from(2, &[]);
        let mut filter = self.conditions(2, &tables, &[]);
        if self.has("site") && !self.one_in(8) {
            filter.push(format!("{}.o = :site", self.pick(&tables)));
        }
        let (x, y) = (self.number(&tables), self.number(&tables));
        let (y, grouping) = match self.rng.u32(..6) {
            0 => ("count(*)".to_owned(), format!(" group by {x}")),
            1 => (
                format!("({})", self.subquery(1, &tables, Some("count(*)"))),
                String::new(),
            ),
            _ => (y, String::new()),
        };
        let paging = match self.has("page") {
            true => " order by x, y limit 2 offset :page",
            false => "",
        };
        let with = match self.definitions.is_empty() {
            true => String::new(),
            false => format!("with recursive {} ", self.definitions.join(", ")),
        };
        format!(
            "{with}select {x} as x, {y} as y from {from}{}{grouping}{paging}",
            clause(&filter)
        )
    }

    /// Some joined tables, and their aliases. `outer` are those of the queries around it.
    fn from(&mut self, depth: u32, outer: &[String]) -> (String, Vec<String>) {
        let mut tables = vec![self.alias()];
        let mut from = format!("{} {}", self.table(depth, outer), tables[0]);
        for _ in 0..self.rng.u32(0..=depth) {
            let kinds = [
                "join",
                "join",
                "join",
                "left join",
                "left join",
                "right join",
                "full join",
            ];
            let kind = self.pick(&kinds[..kinds.len() - usize::from(self.is(Backend::MariaDb))]);
            let (new, is_lateral) = ([self.alias()], self.is(Backend::Postgres) && self.one_in(6));
            let table = match is_lateral && matches!(kind, "join" | "left join") {
                true => format!("lateral ({})", self.rows(0, &tables)),
                false => self.table(depth, outer),
            };
            let mut on = vec![self.equality(&new, &tables)];
            if tables.len() == 1 && self.one_in(6) && !self.is(Backend::MariaDb) {
                from += &format!(
                    " {kind} {table} {} using ({})",
                    new[0],
                    self.pick(&["o", "u"])
                );
                tables.extend(new);
                break;
            }
            tables.extend(new);
            if self.one_in(3) {
                // PostgreSQL has no plan for a full join with a subquery in its condition.
                let depth = if kind == "full join" { 0 } else { depth - 1 };
                on.push(self.condition(depth, &tables, &[]));
            }
            from += &format!(
                " {kind} {table} {} on {}",
                tables[tables.len() - 1],
                on.join(" and ")
            );
        }
        (from, tables)
    }

    fn table(&mut self, depth: u32, outer: &[String]) -> String {
        // MariaDB's subqueries in `FROM` cannot name the tables of a query around them.
        let outer = if self.is(Backend::MariaDb) {
            &[]
        } else {
            outer
        };
        match self.rng.u32(..20) {
            0..4 if depth > 0 => format!("({})", self.rows(depth - 1, outer)),
            4 if depth > 0 => {
                let operator = self.pick(&["union", "union all", "except", "intersect"]);
                let [left, right] = [0, 1].map(|_| (self.rows(0, outer), self.alias()));
                let columns = self.columns().join(", ");
                let [left, right] =
                    [left, right].map(|(rows, it)| format!("select {columns} from ({rows}) {it}"));
                format!("({left} {operator} {right})")
            }
            5 if depth > 0 => {
                let rows = self.rows(depth - 1, &[]);
                self.define(|_| rows)
            }
            6 if depth > 0 && self.one_in(2) => {
                let (table, columns) = (self.pick(&TABLES), self.columns());
                let start = self.condition(0, &["r".to_owned()], &[]);
                let columns = format!("r.{}", columns.join(", r."));
                self.define(|name| {
                    format!(
                        "select {columns} from {table} r where {start} \
                         union select {columns} from {table} r join {name} on r.p = {name}.id"
                    )
                })
            }
            7 => "pairs".to_owned(),
            _ => self.pick(&TABLES).to_owned(),
        }
    }

    fn define(&mut self, query: impl FnOnce(&str) -> String) -> String {
        let name = format!("c{}", self.definitions.len());
        self.definitions
            .push(format!("{name} as ({})", query(&name)));
        name
    }

    /// A query with the columns of a table.
    fn rows(&mut self, depth: u32, outer: &[String]) -> String {
        let (from, tables) = self.from(depth, outer);
        let filter = clause(&self.conditions(depth, &tables, outer));
        let names = self.columns();
        let mut values = Vec::from_iter(
            names
                .iter()
                .map(|it| format!("{}.{it}", self.pick(&tables))),
        );
        let all = Vec::from_iter((1..=names.len()).map(|at| at.to_string())).join(", ");
        let (mut start, mut end) = (String::new(), String::new());
        match self.rng.u32(..9) {
            0 => start = "distinct".to_owned(),
            1 | 2 => end = format!(" order by {all} limit 2 offset {}", self.rng.u32(..2)),
            3 => values[4] = format!("count(*) over (partition by {})", self.number(&tables)),
            4 | 5 => {
                let mut groups = values.split_off(NUMBERS.len());
                let texts = groups.clone();
                for value in &mut values {
                    match self.one_in(2) {
                        true => groups.push(value.clone()),
                        false => *value = format!("max({value})"),
                    }
                }
                values[4] = "count(*)".to_owned();
                values.extend(texts);
                groups.reverse();
                end = match self.is(Backend::Postgres) && self.one_in(2) {
                    true => format!(" group by grouping sets (({}), ())", groups.join(", ")),
                    false => format!(" group by {}", groups.join(", ")),
                };
            }
            6 if self.is(Backend::Postgres) => {
                let at = self.rng.usize(..NUMBERS.len());
                start = format!("distinct on ({})", values[at]);
                end = format!(" order by {}, {all}", at + 1);
            }
            _ => {}
        }
        let list = values
            .iter()
            .zip(names)
            .map(|(value, name)| format!("{value} as {name}"));
        format!(
            "select {start} {} from {from}{filter}{end}",
            Vec::from_iter(list).join(", ")
        )
    }

    /// A query of one number, which `value` gives or else a column.
    fn subquery(&mut self, depth: u32, outer: &[String], value: Option<&str>) -> String {
        let (from, tables) = self.from(depth, outer);
        let filter = clause(&self.conditions(depth, &tables, outer));
        let value = value.map_or_else(|| self.number(&tables), str::to_owned);
        format!("select {value} from {from}{filter}")
    }

    fn conditions(&mut self, depth: u32, tables: &[String], outer: &[String]) -> Vec<String> {
        let count = self.rng.u32(u32::from(depth == 2)..=depth.max(1));
        let mut all = Vec::from_iter((0..count).map(|_| self.condition(depth, tables, outer)));
        if !outer.is_empty() && !self.one_in(4) {
            all.push(self.equality(tables, outer));
        }
        all
    }

    fn condition(&mut self, depth: u32, tables: &[String], outer: &[String]) -> String {
        let (table, number) = (self.pick(tables), self.number(tables));
        let visible = [tables, outer].concat();
        let not = self.pick(&["", "", "not "]);
        match self.rng.u32(..24) {
            0..2 if depth > 0 => {
                let value = self.pick(&["1", "1", "1", "count(*)"]);
                format!(
                    "{not}exists ({})",
                    self.subquery(depth - 1, &visible, Some(value))
                )
            }
            2..4 if depth > 0 => {
                let outer = if self.one_in(3) { &visible[..] } else { &[] };
                format!(
                    "{number} {not}in ({})",
                    self.subquery(depth - 1, outer, None)
                )
            }
            4 if depth > 0 => {
                let operator = self.pick(&["=", "in", ">"]);
                format!(
                    "{number} {operator} ({})",
                    self.subquery(depth - 1, &visible, Some("count(*)"))
                )
            }
            5..8 => {
                let [left, right] = [depth.min(1), 0].map(|it| self.condition(it, tables, outer));
                format!("({left} or {right})")
            }
            8 => format!("not ({})", self.condition(0, tables, outer)),
            9 => format!(
                "{number} {}",
                self.pick(&["is null", "is not null", "> 1", "<> 2"])
            ),
            10 => self.equality(tables, &visible),
            _ => self.id_filter(&table),
        }
    }

    fn id_filter(&mut self, table: &str) -> String {
        let id = self.pick(&self.ids.clone());
        let text = match self.rng.u32(..8) {
            0 => format!("{table}.nick = :{id}"),
            1 => format!("lower({table}.name) = :{id}"),
            2..5 if self.is(Backend::Postgres) => format!(":{id} = any ({table}.tags)"),
            _ => format!("{table}.name = :{id}"),
        };
        match id {
            "site" => format!("{table}.o = :site"),
            "viewer" if self.one_in(6) => format!(":viewer in ({table}.u, {table}.v)"),
            "viewer" => format!("{table}.{} = :viewer", self.pick(&["u", "u", "u", "id"])),
            "label" => format!("(:label is null or {text})"),
            "name" => text,
            _ => format!("{table}.v < 3"),
        }
    }

    fn equality(&mut self, left: &[String], right: &[String]) -> String {
        let (left, right) = (self.pick(left), self.pick(right));
        let pairs = [
            ("p", "id"),
            ("id", "p"),
            ("p", "id"),
            ("o", "o"),
            ("u", "u"),
            ("v", "u"),
            ("name", "name"),
            ("nick", "nick"),
        ];
        let (own, other) = self.pick(&pairs);
        format!("{left}.{own} = {right}.{other}")
    }

    fn columns(&self) -> Vec<&'static str> {
        let tags = self.is(Backend::Postgres).then_some("tags");
        NUMBERS
            .into_iter()
            .chain(["name", "nick"])
            .chain(tags)
            .collect()
    }

    fn number(&mut self, tables: &[String]) -> String {
        format!("{}.{}", self.pick(tables), self.pick(&NUMBERS))
    }

    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("a{}", self.aliases)
    }

    fn has(&self, id: &str) -> bool {
        self.ids.contains(&id)
    }

    fn is(&self, backend: Backend) -> bool {
        self.backend == backend
    }

    fn one_in(&mut self, cases: u32) -> bool {
        self.rng.u32(..cases) == 0
    }

    fn pick<T: Clone>(&mut self, among: &[T]) -> T {
        among[self.rng.usize(..among.len())].clone()
    }
}

fn clause(conditions: &[String]) -> String {
    match conditions.is_empty() {
        true => String::new(),
        false => format!(" where {}", conditions.join(" and ")),
    }
}
