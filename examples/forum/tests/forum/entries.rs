//! The entries that the tests and the benchmark read.

use cache_runtime::Error;
use forum::cache::{Cache, HandleId, LabelId, PageId, SiteId, SlugId, TopicId, ViewerId};
use serde_json::{Value, json};

/// One entry of a key. All but `Prices` start with their site.
#[derive(Debug, Clone)]
pub enum Entry {
    Prices,
    TopicLimit(SiteId),
    Profile(SiteId, HandleId, Option<ViewerId>),
    Topic(SiteId, SlugId),
    Posts(SiteId, TopicId, PageId),
    Board(SiteId, Option<LabelId>, PageId),
    Feed(SiteId, ViewerId),
    Liked(SiteId, ViewerId),
    LabelCounts(SiteId),
}

impl Entry {
    /// A site's entries, for people and topics with these numbers.
    pub fn of_site(site: SiteId, numbers: &[i64]) -> Vec<Self> {
        let mut all = vec![Self::TopicLimit(site), Self::LabelCounts(site)];
        let viewers = [None, Some(ViewerId(numbers[0])), Some(ViewerId(numbers[1]))];
        for &number in numbers {
            // The database takes both spellings for one handle.
            let handle = format!("{}{number}", ["user", "USER"][number as usize % 2]);
            all.extend(viewers.map(|viewer| Self::Profile(site, handle.as_str().into(), viewer)));
            all.extend([
                Self::Topic(site, format!("slug{number}").as_str().into()),
                Self::Posts(site, TopicId(number), PageId(0)),
                Self::Feed(site, ViewerId(number)),
                Self::Liked(site, ViewerId(number)),
            ]);
        }
        all.push(Self::Posts(site, TopicId(numbers[0]), PageId(1)));
        for label in [None, Some("a"), Some("b")] {
            all.extend([0, 1].map(|page| Self::Board(site, label.map(Into::into), PageId(page))));
        }
        all
    }

    pub async fn read(&self, cache: &Cache) -> Result<Value, Error> {
        Ok(match self {
            Self::Prices => json!(cache.prices().await?.all()),
            Self::TopicLimit(site) => json!(*cache.topic_limit(site).await?),
            Self::Profile(site, handle, viewer) => {
                json!(*cache.profile(site, handle, viewer.as_ref()).await?)
            }
            Self::Topic(site, slug) => json!(*cache.topic(site, slug).await?),
            Self::Posts(site, topic, page) => json!(cache.posts(site, topic, page).await?.all()),
            Self::Board(site, label, page) => {
                json!(cache.board(site, label.as_ref(), page).await?.all())
            }
            Self::Feed(site, viewer) => json!(cache.feed(site, viewer).await?.all()),
            Self::Liked(site, viewer) => json!(cache.liked(site, viewer).await?.all()),
            Self::LabelCounts(site) => json!(cache.label_counts(site).await?.all()),
        })
    }
}
