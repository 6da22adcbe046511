//! The four kinds of accessor, as the loader gets them and as another process decodes them.

use cache_runtime::{ValueOf, ValueVersion};

use crate::support::*;

on!([memory, redis]:
    an_array_keeps_its_order_and_can_be_searched,
    an_index_gives_the_first_match_and_a_group_all,
    a_record_is_looked_up_by_its_key_type,
    a_nested_record_is_indexed_across_its_groups,
    a_scalar_derefs_and_outlives_its_invalidation,
    a_stored_value_has_one_version_on_every_process_and_serializes_as_itself,
);

impl keys::Members {
    fn admins(&self) -> impl Iterator<Item = &Member> {
        self.filter(|member| member.role == Role::Admin)
    }
}

async fn loaded_and_decoded<K: Key<Schema = Cache, Ids = OrgId>>(world: &World) -> [K; 2] {
    let read = async || world.cache().await.get::<K>(&org(1)).await.unwrap();
    let both = [read().await, read().await];
    assert_eq!(world.db.calls::<keys::Members>(), 1);
    both
}

fn users<'a>(members: impl IntoIterator<Item = &'a Member>) -> Vec<UserId> {
    members
        .into_iter()
        .map(|member| member.user.clone())
        .collect()
}

async fn an_array_keeps_its_order_and_can_be_searched(world: &World) {
    for array in loaded_and_decoded::<keys::Members>(world).await {
        assert_eq!(array.all(), members());
        assert_eq!(array.count(), 4);
        assert_eq!(users(array.iter()), [1, 2, 3, 4].map(user));
        assert_eq!(users(&array), [1, 2, 3, 4].map(user));
        assert_eq!(
            users(array.find(|member| member.role == Role::Editor)),
            [user(2)]
        );
        assert_eq!(array.find(|member| member.role == Role::Guest), None);
        assert_eq!(users(array.admins()), [1, 4].map(user));
    }
}

async fn an_index_gives_the_first_match_and_a_group_all(world: &World) {
    for array in loaded_and_decoded::<keys::Members>(world).await {
        assert_eq!(array.by_user(&user(3)), Some(&members()[2]));
        assert_eq!(array.by_user(&user(9)), None);
        assert!(array.has_user(&user(2)) && !array.has_user(&user(9)));

        assert_eq!(users(array.by_email("desk@example.com")), [user(1)]);
        assert!(
            !array.has_email("") && !array.has_team(""),
            "`None` is not indexed"
        );

        assert_eq!(users(array.by_role(&Role::Editor)), [2, 3].map(user));
        assert_eq!(users(array.by_team("sales")), [1, 3].map(user));
        assert_eq!(array.by_role(&Role::Guest).len(), 0);
        assert!(array.has_role(&Role::Admin) && !array.has_role(&Role::Guest));
    }
}

async fn a_record_is_looked_up_by_its_key_type(world: &World) {
    for record in loaded_and_decoded::<keys::Directory>(world).await {
        assert_eq!(record.by_key(&user(2)), Some(&members()[1]));
        assert_eq!(record.by_key(&user(9)), None);
        assert!(record.has(&user(4)) && !record.has(&user(9)));
        assert_eq!((record.count(), record.all().len()), (4, 4));
        for mut found in [record.keys().cloned().collect(), users(record.values())] {
            found.sort();
            assert_eq!(found, [1, 2, 3, 4].map(user));
        }
    }
}

async fn a_nested_record_is_indexed_across_its_groups(world: &World) {
    for nested in loaded_and_decoded::<keys::Teams>(world).await {
        assert_eq!(users(nested.group("sales")), [1, 3].map(user));
        assert_eq!(nested.group("legal"), []);
        assert_eq!((nested.all().len(), nested.deep().count()), (3, 4));
        let mut teams: Vec<_> = nested.keys().collect();
        teams.sort();
        assert_eq!(teams, ["none", "sales", "support"]);

        assert_eq!(users(nested.by_email("desk@example.com")), [user(1)]);
        assert_eq!(users(nested.by_email("owner@example.com")), [user(4)]);
        let mut editors = users(nested.by_role(&Role::Editor));
        editors.sort();
        assert_eq!(editors, [2, 3].map(user));
    }
}

async fn a_scalar_derefs_and_outlives_its_invalidation(world: &World) {
    let cache = world.cache().await;
    let old = cache.plain(&org(1)).await.unwrap();
    world.db.write();
    cache.emit(org_changed(1)).await.unwrap();
    assert_eq!(version(cache.plain(&org(1))).await, 2);
    drop(cache);
    assert_eq!(std::thread::spawn(move || *old).join().unwrap(), 1);
}

async fn a_stored_value_has_one_version_on_every_process_and_serializes_as_itself(world: &World) {
    // A record's hash map has another order in each process.
    let [loaded, decoded] = loaded_and_decoded::<keys::Directory>(world).await;
    assert_eq!(ValueVersion::of(&loaded), ValueVersion::of(&decoded));
    let json = serde_json::to_value(ValueOf(decoded)).unwrap();
    assert_eq!(json["user-2"], serde_json::to_value(&members()[1]).unwrap());

    let cache = world.cache().await;
    let version = async || {
        cache.emit(org_changed(1)).await.unwrap();
        let (plain, secret) = (cache.plain(&org(1)).await, cache.secret(&org(1)).await);
        (
            ValueVersion::of(&plain.unwrap()),
            ValueVersion::of(&secret.unwrap()),
        )
    };
    let (first, again) = (version().await, version().await);
    assert!(first.0 == again.0 && first.1 != again.1);
    world.db.write();
    assert_ne!(version().await.0, first.0);
}
