//! The random writes of the tests and the benchmark.

use fastrand::Rng;

/// Sites whose rows link to each other's, and to no other site's.
#[derive(Debug, Clone)]
pub struct Group {
    pub sites: Vec<i64>,
    /// Each is the id of a person, of a topic and of a post.
    pub numbers: Vec<i64>,
}

impl Group {
    pub fn new(sites: &[i64], size: i64) -> Self {
        let first = sites[0] * 1000;
        Self {
            sites: sites.to_vec(),
            numbers: (first..first + size).collect(),
        }
    }

    /// Inserts those of its rows that are missing. The last two statements fill a second page.
    pub fn fill(&self) -> String {
        let (site, first) = (self.sites[0], self.numbers[0]);
        let (sites, numbers) = (&self.sites, &self.numbers);
        let (size, each) = (numbers.len(), format!("unnest(array{numbers:?})"));
        let home = format!("{site} + n % {}", sites.len());
        [
            format!("plans select p || {site}, 10, 10 from unnest(array['free', 'paid']) p"),
            format!("sites select s, 'free{site}' from unnest(array{sites:?}) s"),
            format!("people select n, {home}, 'user' || n, '', '' from {each} n"),
            format!("topics select n, {home}, person_id, 'slug' || n, '', '{{a}}' from {each} n join people on person_id = n"),
            format!("posts select topic_id, topic_id, author_id, '' from topics join {each} n on topic_id = n"),
            format!("likes select topic_id, person_id from topics, people, {each} n where topic_id = n and person_id = {first} + (n + 1) % {size}"),
            format!("follows select a.person_id, b.person_id from people a, people b, {each} n where a.person_id = n and b.person_id = {first} + (n + 1) % {size}"),
            format!("topics select {first} + n, site_id, person_id, 'more' || n, '', '{{a}}' from people, generate_series(100, 120) n where person_id = {first}"),
            format!("posts select {first} + n, topic_id, author_id, '' from topics, generate_series(100, 150) n where topic_id = {first}"),
        ]
        .map(|rows| format!("insert into {rows} on conflict do nothing"))
        .join("; ")
    }

    pub fn number(&self, rng: &mut Rng) -> i64 {
        self.numbers[rng.usize(..self.numbers.len())]
    }

    /// One statement, or rarely [`fill`](Self::fill). It may break a constraint or find no row.
    pub fn write(&self, rng: &mut Rng) -> String {
        let [a, b, c] = [(); 3].map(|()| self.number(rng));
        let (site, own) = (self.sites[rng.usize(..self.sites.len())], self.sites[0]);
        let (text, first) = (rng.u32(..1_000_000), self.numbers[0]);
        let plan = format!("{}{own}", ["free", "paid"][rng.usize(..2)]);
        let labels = ["", "a", "b", "a,b", "b,c"][rng.usize(..5)];
        let user = ["user", "User"][rng.usize(..2)];
        match rng.u32(..100) {
            0..10 => format!("insert into likes values ({a}, {b}) on conflict do nothing"),
            10..16 => format!("delete from likes where topic_id = {a} and person_id <= {b}"),
            16..18 => {
                format!("update likes set topic_id = {a} where topic_id = {b} and person_id = {c}")
            }
            18..24 => format!("insert into follows values ({a}, {b}) on conflict do nothing"),
            24..28 => format!("delete from follows where follower_id = {a} and followed_id <= {b}"),
            28..40 => format!(
                "insert into posts values ({a}, {b}, {c}, '{text}') on conflict (post_id) \
                 do update set topic_id = {b}, author_id = {c}"
            ),
            40..46 => format!("update posts set body = '{text}' where post_id = {a}"),
            46..50 => format!("update posts set hidden = not hidden where post_id = {a}"),
            50..52 => format!("delete from posts where post_id = {a}"),
            52..58 => format!(
                "insert into topics values ({a}, {site}, {b}, 'slug{a}', '{text}', '{{{labels}}}') \
                 on conflict (topic_id) do update set site_id = {site}, author_id = {b}"
            ),
            58..63 => format!("update topics set title = '{text}' where topic_id = {a}"),
            63..68 => format!("update topics set labels = '{{{labels}}}' where topic_id = {a}"),
            68..70 => format!("update topics set slug = 'slug{b}' where topic_id = {a}"),
            70..72 => {
                format!("delete from topics where topic_id in ({a}, {first} + 100 + {text} % 21)")
            }
            72..76 => format!(
                "insert into people values ({a}, {site}, '{user}{a}', '', '') \
                 on conflict (person_id) do update set site_id = {site}, handle = '{user}{a}'"
            ),
            76..80 => format!("update people set about = '{text}' where person_id = {a}"),
            80..82 => format!("update people set handle = '{user}{b}' where person_id = {a}"),
            82..84 => format!("update people set handle = 'new{text}' where person_id = {a}"),
            84..92 => format!("update people set last_seen = now() where person_id = {a}"),
            92 => format!("delete from people where person_id = {a}"),
            93..95 => format!("update sites set plan = '{plan}' where site_id = {site}"),
            95 => format!("update plans set max_topics = {text} where plan = '{plan}'"),
            96 => format!("update plans set price = {text} where plan = '{plan}'"),
            97 if text % 4 == 0 => format!("delete from sites where site_id = {site}"),
            _ => self.fill(),
        }
    }
}
