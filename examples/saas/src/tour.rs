//! What `cargo run` prints. The last column comes from `cache.stats()`.

use std::fmt::Display;

use cache_runtime::{BoxError, Notification, Uuid};
use example_support::{Loads, relayed};

use crate::cache::OrgId;
use crate::{Error, Helpdesk};

/// Reads between two writes: one through the application, and one in plain SQL. It needs a relay.
pub async fn run(desk: &Helpdesk) -> Result<(), BoxError> {
    let [org, other] = [0xa1, 0xa2].map(|id| OrgId::from(Uuid::from_u128(id)));

    println!("The first reads call the providers.");
    read_all(desk, &org, &other).await?;

    println!("\nThe same reads again are hits.");
    read_all(desk, &org, &other).await?;

    // Whichever plan it is not on, so that a second tour of one database also changes something.
    let plan = match &*desk.cache.subscription(&org).await? {
        Some(current) if current.plan == "team" => "starter",
        _ => "team",
    };
    println!("\nA write moves org-1 to the {plan} plan.");
    let plan = plan.to_owned().try_into()?;
    show_event(desk, desk.subscribe(org, plan, 0)).await?;

    println!("\nWhat that event reaches is loaded again, and nothing else.");
    read_all(desk, &org, &other).await?;

    println!(
        "\nA plain SQL UPDATE, which knows nothing of the cache, gives org-2 five more seats."
    );
    let sql = "UPDATE subscriptions SET extra_seats = extra_seats + 5 WHERE org_id = $1::uuid";
    let update = sqlx::query(sql).bind(other.to_string());
    show_event(desk, update.execute(desk.db.pool())).await?;

    println!("\nThe cache follows all the same.");
    Ok(read_all(desk, &org, &other).await?)
}

/// Runs `write`, and prints the event that the relay announces for it.
async fn show_event<T, E: Into<BoxError>>(
    desk: &Helpdesk,
    write: impl Future<Output = Result<T, E>>,
) -> Result<(), BoxError> {
    let mut events = desk.cache.subscribe();
    write.await.map_err(E::into)?;
    relayed(&desk.outbox).await?;
    while let Some(notification) = events.recv().await {
        if let Notification::Event(received) = notification {
            println!("  a trigger raised {}", received.event.name());
            break;
        }
    }
    Ok(())
}

async fn read_all(desk: &Helpdesk, org: &OrgId, other: &OrgId) -> Result<(), Error> {
    let cache = &desk.cache;
    let loads = Loads::of(cache);
    let show = |read: &str, value: &dyn Display| {
        println!("  {read:<21}{value:<34}{}", loads.take());
    };
    let subscription = cache.subscription(org).await?;
    let plan = subscription
        .as_ref()
        .map_or("none", |current| &current.plan);
    show("subscription(org-1)", &plan);
    let seats = cache.features(org).await?.seats;
    show("features(org-1)", &format!("seats: {seats}"));
    let members = cache.members(org).await?;
    let (count, admins) = (members.count(), members.admins().count());
    show(
        "members(org-1)",
        &format!("members: {count}, admins: {admins}"),
    );
    let overages = cache.overages(org).await?;
    show("overages(org-1)", &format!("{:?}", overages.all()));
    let seats = cache.features(other).await?.seats;
    show("features(org-2)", &format!("seats: {seats}"));
    Ok(())
}
