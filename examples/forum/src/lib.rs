//! Discussion boards for many sites. `cache.toml` gives each key's query, and the build derives the
//! providers, the triggers and the invalidation. That leaves the types of the rows.

use serde::{Deserialize, Serialize};
use sqlx::FromRow;

/// What `cache.toml` generates.
pub mod cache {
    cache_runtime::schema!("cache.toml");
}

/// A person, as one viewer sees them.
#[derive(Serialize, Deserialize, FromRow)]
pub struct Profile {
    handle: String,
    about: String,
    followed: bool,
}

/// The head of a topic's page.
#[derive(Serialize, Deserialize, FromRow)]
pub struct Topic {
    topic_id: i64,
    title: String,
    labels: Vec<String>,
    author: String,
    likes: i64,
}

/// A post. It outlives its author.
#[derive(Serialize, Deserialize, FromRow)]
pub struct Post {
    post_id: i64,
    body: String,
    author: Option<String>,
}

/// A topic in a list.
#[derive(Serialize, Deserialize, FromRow)]
pub struct Headline {
    topic_id: i64,
    slug: String,
    title: String,
}
