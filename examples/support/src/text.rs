use std::ops::Deref;

/// A name or the like from a request: 1 to 200 characters, none of them a control character.
#[derive(Debug, Clone, PartialEq, Eq, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct Text(String);

impl TryFrom<String> for Text {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if !(1..=200).contains(&text.chars().count()) {
            Err("text must have 1 to 200 characters")
        } else if text.contains(char::is_control) {
            Err("text must have no control characters")
        } else {
            Ok(Self(text))
        }
    }
}

impl Deref for Text {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}
