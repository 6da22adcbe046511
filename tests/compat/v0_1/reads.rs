use std::time::Duration;

use cache_runtime::{Array, BoxError, Cause, Error, Handle, Key, Matches, Nested, Read, Record, Uuid};

use super::app::*;

fn shareable<T: Clone + Send + Sync + std::fmt::Debug + 'static>(value: &T) -> T {
    value.clone()
}

#[tokio::test]
async fn each_accessor_has_its_methods() -> Result<(), Error> {
    let cache = shareable(&in_memory().await);

    let members: keys::Members = shareable(&cache.members(&org()).await?);
    let array: &Array<Member> = &members;
    assert_eq!((array.all(), array.count(), array.is_empty()), (&[owner()][..], 1, false));
    assert_eq!((array.iter().count(), array.into_iter().count(), (&members).into_iter().count()), (1, 1, 1));
    assert_eq!((array.find(|_| true), array.filter(|_| false).next()), (Some(&owner()), None));
    assert_eq!((members.by_user(&user()), members.has_user(&user())), (Some(&owner()), true));
    let owners: Matches<'_, Member> = members.by_role("owner");
    assert_eq!((owners.is_empty(), owners.clone().len(), members.owners()), (false, 1, 1));
    assert!(members.has_role("owner") && !members.is_stand_in());
    assert_eq!(Array::from(vec![1]).count(), 1);

    let roles = cache.role_map(&org()).await?;
    let record: &Record<UserId, String> = &roles;
    assert_eq!((record.by_key(&user()).unwrap().as_str(), record.has(&user())), ("owner", true));
    assert_eq!([record.all().len(), record.keys().len(), record.values().len(), record.count()], [1; 4]);
    assert!(!Record::from(record.all().clone()).is_empty());

    let teams = cache.teams(&org()).await?;
    let nested: &Nested<String, Member> = &teams;
    assert_eq!((nested.group("red"), teams.by_user(&user())), (&[owner()][..], Some(&owner())));
    assert_eq!((nested.deep().count(), Nested::from(nested.all().clone()).keys().len()), (1, 1));

    assert_eq!(*cache.mail_views(&org(), &user()).await?, 4);
    assert_eq!((*cache.secret(&org()).await?).0, 42);
    Ok(())
}

async fn any_key<K: Key>(cache: &Handle<K::Schema>, ids: &K::Ids) -> Result<(K, &'static str), Error> {
    let read: Read<'_, K> = cache.get(ids);
    Ok((read.await?, K::NAME))
}

#[tokio::test]
async fn a_read_can_be_fresh_local_generic_or_of_many() -> Result<(), BoxError> {
    let cache = in_memory().await;
    assert!(cache.members(&org()).peek().is_none());
    let spawned = cache.clone();
    tokio::spawn(async move { spawned.members(&org()).fresh().await }).await??;
    assert!(cache.members(&org()).peek().is_some());

    let (views, name) = any_key::<keys::MailViews>(cache.handle(), &(org(), user())).await?;
    let views: <keys::MailViews as Key>::Value = *views;
    assert_eq!((views, name), (4, "mail-views"));
    let open = cache.get_many::<keys::Open>([1, 2].map(|on| (org(), item(), day(on)))).await?;
    assert_eq!((*open[0], *open[1]), (true, false));
    Ok(())
}

#[tokio::test]
async fn a_provider_says_how_its_value_is_cached() -> Result<(), BoxError> {
    let db = Db::default();
    let pro = db.price(&Plan("pro".into()), &day(1)).await?;
    assert_eq!((pro.value(), pro.max_ttl()), (&Some(price()), Some(Duration::from_secs(600))));
    assert_eq!(db.price(&Plan("other".into()), &day(1)).await?.max_ttl(), Some(Duration::ZERO));
    assert!(db.search(&org(), &"a".into()).await?.has_tag(&item()));
    Ok(())
}

#[tokio::test]
async fn an_error_is_typed_and_keeps_its_source() {
    let cache = in_memory().await;
    let error = shareable(&cache.members(&Uuid::nil().into()).await.unwrap_err());
    assert!(std::error::Error::source(&error).unwrap().is::<std::io::Error>());
    assert_eq!(subject(&error), "members: no such org");
    let error = cache.search(&org(), &"a".repeat(2000).into()).await.unwrap_err();
    assert_eq!(subject(&error), "slug 2000 1024");
}

fn subject(error: &Error) -> String {
    let told = |cause: &Cause| cause.to_string();
    match error {
        Error::Provider { key, source, .. } | Error::Encoding { key, source, .. } => format!("{key}: {}", told(source)),
        Error::Panicked { key, .. } | Error::Cycle { key, .. } | Error::UnknownFormat { key, .. } => key.to_string(),
        Error::Timeout { key, after, .. } => format!("{key} {}", after.as_secs()),
        Error::BatchLength { key, asked, returned, .. } => format!("{key} {asked} {returned}"),
        Error::UndeclaredTag { key, id, .. } => format!("{key} {id}"),
        Error::IdTooLong { id, len, limit, .. } => format!("{id} {len} {limit}"),
        Error::IdRefused { id, .. } => id.to_string(),
        Error::ReversedRange { event, id, .. } => format!("{event} {id}"),
        Error::NoSuchEvent { pattern, .. } => pattern.clone(),
        Error::TooLarge { key, limit, .. } => format!("{key} {limit}"),
        Error::Config { source, .. } | Error::Store { source, .. } | Error::Random { source, .. } => told(source),
        Error::Undelivered { guards, .. } => guards.to_string(),
        Error::Closed | Error::NotInstalled | Error::AlreadyInstalled => String::new(),
        _ => error.to_string(),
    }
}
