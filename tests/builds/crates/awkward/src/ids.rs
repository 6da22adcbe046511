//! Id types of the crate's own and of other crates, in two schemas at once.

/// Converts with `From` both ways.
#[derive(Debug, Clone, PartialEq)]
pub struct Slug(String);

impl From<String> for Slug {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl From<Slug> for String {
    fn from(slug: Slug) -> Self {
        slug.0
    }
}

/// An item.
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub struct Row {
    /// Unique.
    pub id: i64,
    /// Not unique.
    pub name: String,
}

/// One schema.
pub mod first {
    renamed::schema!("ids.toml");
}

/// Another with the same types.
pub mod second {
    renamed::schema!("ids.toml");
}

#[cfg(test)]
pub(crate) mod tests {
    use renamed::{BoxError, Date, Uuid};

    use super::Slug;
    use super::first::{Cache, DayId, EchoProvider, PageId};

    pub(crate) struct Db;

    impl EchoProvider for Db {
        async fn echo(&self, slug: &Slug, port: &u16, raw: &Uuid, text: &String, day: &DayId, page: &PageId) -> Result<String, BoxError> {
            Ok(format!("{} {port} {} {text} {day} {page}", slug.0, raw.as_u128()))
        }
    }

    #[tokio::test]
    async fn own_types_reach_the_provider_as_they_were_given() -> Result<(), BoxError> {
        let cache = Cache::builder(Db).build().await?;
        let (slug, raw, text) = (Slug("a".into()), Uuid::from_u128(7), "b".to_owned());
        let (day, page) = (Date::new(2027, 2, 1)?.into(), PageId::default());
        let echo = cache.echo(&slug, &443, &raw, &text, &day, &page).await?;
        assert_eq!(*echo, "a 443 7 b 2027-02-01 0");
        Ok(())
    }

    #[test]
    fn a_date_id_converts_to_and_from_chrono_and_time() {
        let day: DayId = "2028-02-29".parse().unwrap();
        let in_chrono = chrono::NaiveDate::from_ymd_opt(2028, 2, 29).unwrap();
        let in_time = time::Date::from_calendar_date(2028, time::Month::February, 29).unwrap();
        assert_eq!((in_chrono, in_time), (day.into(), day.into()));
        assert_eq!(DayId::try_from(in_chrono), Ok(day));
        assert_eq!(DayId::try_from(in_time), Ok(day));
        assert!(DayId::try_from(chrono::NaiveDate::MAX).is_err());
    }
}
