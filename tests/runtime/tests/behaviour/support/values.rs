//! The types that `cache.toml` names.

use serde::{Deserialize, Serialize};

use super::{UserId, user};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub user: UserId,
    pub email: Option<String>,
    pub role: Role,
    pub team: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Role {
    Admin,
    Editor,
    Guest,
}

/// The first and third share an email; the second has none, and the last has no team.
pub fn members() -> Vec<Member> {
    let member = |number, email: Option<&str>, role, team: Option<&str>| Member {
        user: user(number),
        email: email.map(Into::into),
        role,
        team: team.map(Into::into),
    };
    vec![
        member(1, Some("desk@example.com"), Role::Admin, Some("sales")),
        member(2, None, Role::Editor, Some("support")),
        member(3, Some("desk@example.com"), Role::Editor, Some("sales")),
        member(4, Some("owner@example.com"), Role::Admin, None),
    ]
}

/// An id type of the user's own, whose form is its lower case.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Slug(pub String);

impl From<Slug> for String {
    fn from(slug: Slug) -> Self {
        slug.0.to_lowercase()
    }
}

impl TryFrom<String> for Slug {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if text.is_empty() {
            Err("a slug is never empty")
        } else {
            Ok(Self(text))
        }
    }
}

/// Leaves out a field that it needs to be decoded.
#[derive(Serialize, Deserialize)]
pub struct Fragile {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
}

/// Has neither serde nor `Debug`.
pub struct Secret(pub String);
