use std::ops::Range;

use cache_runtime::Date;
use serde::{Deserialize, Serialize};

use crate::cache::DayId;

/// From 1 to 366 nights in a row. The day of check-out is not one of them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Dates")]
pub struct Stay {
    check_in: Date,
    check_out: Date,
}

#[derive(Deserialize)]
struct Dates {
    check_in: Date,
    check_out: Date,
}

/// Why two dates do not make a [`Stay`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum InvalidStay {
    /// There are too few nights or too many.
    #[error("check_out must be 1 to 366 days after check_in")]
    Length,
    /// The databases spell and sort earlier dates differently.
    #[error("check_in must be in the year 1 or later")]
    TooEarly,
}

impl Stay {
    /// Checks the dates.
    pub fn new(check_in: Date, check_out: Date) -> Result<Self, InvalidStay> {
        if check_in.year() < 1 {
            Err(InvalidStay::TooEarly)
        } else if !(1..=366).contains(&(check_out - check_in).get_days()) {
            Err(InvalidStay::Length)
        } else {
            Ok(Self {
                check_in,
                check_out,
            })
        }
    }

    /// The nights, as an event carries them.
    pub fn range(self) -> Range<DayId> {
        self.check_in.into()..self.check_out.into()
    }

    /// The nights, one by one.
    pub fn nights(self) -> impl Iterator<Item = DayId> {
        std::iter::successors(Some(self.check_in), |day| day.tomorrow().ok())
            .take_while(move |day| *day < self.check_out)
            .map(DayId::from)
    }
}

impl TryFrom<Dates> for Stay {
    type Error = InvalidStay;

    fn try_from(dates: Dates) -> Result<Self, InvalidStay> {
        Self::new(dates.check_in, dates.check_out)
    }
}
