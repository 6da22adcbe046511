//! Custom accessors are ordinary methods on the generated types.

use crate::cache::{DayId, keys};
use crate::model::Booking;

impl keys::Bookings {
    /// The bookings whose guests have not left before `day`.
    pub fn since(&self, day: DayId) -> impl Iterator<Item = &Booking> {
        self.filter(move |booking| booking.check_out >= day)
    }
}
