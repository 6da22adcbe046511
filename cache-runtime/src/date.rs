//! Date ids and other crates' dates.

use jiff::civil::Date;

/// A chrono or time date outside the years -9999 to 9999, which a date id cannot hold.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("a date id must be in the years -9999 to 9999")]
#[non_exhaustive]
pub struct DateOutOfRange;

/// A date type whose range covers that of [`Date`], so `from_date` never needs its fallback.
#[allow(missing_docs)]
pub trait ForeignDate: Sized {
    fn year_and_day(self) -> (i32, u32);
    fn from_date(date: Date) -> Self;

    fn into_date(self) -> Result<Date, DateOutOfRange> {
        let (year, day) = self.year_and_day();
        let first = Date::new(year.try_into().map_err(|_| DateOutOfRange)?, 1, 1);
        first
            .and_then(|first| first.with().day_of_year(day as i16).build())
            .map_err(|_| DateOutOfRange)
    }
}

#[cfg(feature = "chrono")]
impl ForeignDate for chrono::NaiveDate {
    fn year_and_day(self) -> (i32, u32) {
        use chrono::Datelike;
        (self.year(), self.ordinal())
    }

    fn from_date(date: Date) -> Self {
        Self::from_yo_opt(date.year().into(), date.day_of_year() as u32).unwrap_or(Self::MAX)
    }
}

#[cfg(feature = "time")]
impl ForeignDate for time::Date {
    fn year_and_day(self) -> (i32, u32) {
        (self.year(), self.ordinal().into())
    }

    fn from_date(date: Date) -> Self {
        Self::from_ordinal_date(date.year().into(), date.day_of_year() as u16).unwrap_or(Self::MAX)
    }
}
