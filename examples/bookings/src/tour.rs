//! What `cargo run -p bookings` prints. The last column comes from `cache.stats()`.

use std::fmt::Display;
use std::time::Duration;

use cache_runtime::{BoxError, Date, Uuid};
use example_support::{Loads, Text, relayed};

use crate::cache::{Cache, OrgId, PropertyId, UserId};
use crate::model::Listing;
use crate::{Error, Rentals, Stay};

/// Imports two properties, books, edits and deletes them, and logs a user in and out.
/// It needs a relay.
pub async fn run(app: &Rentals) -> Result<(), BoxError> {
    // An organisation with no sample rows. The tour leaves it empty, so it can run again.
    let org = OrgId::from(Uuid::from_u128(0xa3));
    let stay = Stay::new(Date::new(2027, 2, 1)?, Date::new(2027, 2, 5)?)?;
    let year = Stay::new(Date::new(2027, 1, 1)?, Date::new(2028, 1, 1)?)?;
    let tour = Tour {
        app,
        loads: Loads::of(&app.cache),
        org,
        stay,
        year,
    };

    println!("A bulk import is one statement, with one event for the whole organisation.");
    tour.properties().await?;
    let listings = vec![listing("Cabin", 8000)?, listing("Cottage", 11000)?];
    let ids = app.import(org, listings).await?;
    let &[cabin, cottage] = &ids[..] else {
        return Err("the import did not give an id for each listing".into());
    };
    tour.properties().await?;

    println!("\nA year's calendar is one provider call, and then a hit.");
    tour.property("cabin", cabin).await?;
    tour.property("cabin", cabin).await?;
    tour.property("cottage", cottage).await?;

    println!("\nBooking the cabin from 1 to 5 February reloads only those nights.");
    app.book(org, cabin, text("guest-1")?, stay).await?;
    tour.property("cabin", cabin).await?;
    tour.property("cottage", cottage).await?;

    println!("\nThe database decides on a second booking of the same nights.");
    match app.book(org, cabin, text("guest-2")?, stay).await {
        Ok(id) => println!("  accepted as booking {id}"),
        Err(refusal @ Error::DoubleBooking) => println!("  refused: {refusal}"),
        Err(error) => return Err(error.into()),
    }

    println!("\nAn update that changes nothing raises no event.");
    app.update_property(org, cabin, listing("Cabin", 8000)?)
        .await?;
    tour.property("cabin", cabin).await?;

    println!("\nOne that changes the price cascades to all that the property has.");
    app.update_property(org, cabin, listing("Cabin", 9000)?)
        .await?;
    tour.property("cabin", cabin).await?;
    tour.property("cottage", cottage).await?;

    println!("\nSo does a plain SQL UPDATE of the cottage's price, through a trigger.");
    let update = sqlx::query("UPDATE properties SET cents = 12000 WHERE id = $1");
    update
        .bind(i64::from(cottage))
        .execute(app.db.pool())
        .await?;
    tour.property("cabin", cabin).await?;
    tour.property("cottage", cottage).await?;

    println!("\nA session is cached until its user logs out.");
    tour.session(UserId::from(Uuid::from_u128(0xb1))).await?;

    for property in ids {
        app.delete_property(org, property).await?;
    }
    relayed(&app.outbox).await
}

struct Tour<'a> {
    app: &'a Rentals,
    loads: Loads<Cache>,
    org: OrgId,
    stay: Stay,
    year: Stay,
}

impl Tour<'_> {
    async fn properties(&self) -> Result<(), BoxError> {
        relayed(&self.app.outbox).await?;
        let properties = self.app.cache.properties(&self.org).await?;
        self.show("properties", properties.count());
        Ok(())
    }

    async fn property(&self, name: &str, id: PropertyId) -> Result<(), BoxError> {
        relayed(&self.app.outbox).await?;
        let calendar = self.app.calendar(self.org, id, self.year).await?;
        let free = calendar.iter().filter(|night| night.free).count();
        self.show(&format!("calendar({name})"), format!("{free} free"));
        let cents = self.app.quote(self.org, id, self.stay).await?;
        self.show(&format!("quote({name})"), format!("{cents} cents"));
        Ok(())
    }

    async fn session(&self, user: UserId) -> Result<(), Error> {
        let session = self.app.log_in(user, Duration::from_hours(1)).await?;
        let check = async || {
            let found = self.app.cache.session(&user, &session).await?;
            self.show("session", found.map_or("ended", |_| "active"));
            Ok::<_, Error>(())
        };
        check().await?;
        check().await?;
        self.app.log_out(user, session.clone()).await?;
        check().await
    }

    fn show(&self, read: &str, value: impl Display) {
        println!("  {read:<19}{value:<13}{}", self.loads.take());
    }
}

fn listing(name: &str, cents: u32) -> Result<Listing, BoxError> {
    Ok(Listing {
        name: text(name)?,
        city: text("faro")?,
        cents,
    })
}

fn text(text: &str) -> Result<Text, BoxError> {
    Ok(text.to_owned().try_into()?)
}
