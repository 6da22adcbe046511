//! Awkward names.

renamed::schema!("names.toml");

/// Has keywords for fields.
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub struct Row {
    r#type: i64,
    value: Option<String>,
    r#gen: TypeId,
    last_seen: Option<GenId>,
}

#[cfg(test)]
mod tests {
    use renamed::testing::accessor;
    use renamed::{BoxError, Loaded};

    use super::*;

    struct Db;

    macro_rules! fixed {
        ($($provider:ident $key:ident),*) => {$(
            impl $provider for Db {
                async fn $key(&self) -> Result<Option<i64>, BoxError> {
                    Ok(Some(stringify!($key).len() as i64))
                }
            }
        )*};
    }
    fixed!(
        OptionProvider option, ResultProvider result, ErrorProvider error, BoxProvider r#box,
        TypeProvider r#type, GetProvider get, PurgeProvider purge, WrapProvider wrap,
        GraphProvider graph, DerefProvider deref, FmtProvider fmt, NewProvider new,
        DebugProvider debug, SendProvider send, StringProvider string, VecProvider vec,
        CacheProvider cache, EventProvider event, KeysProvider keys, IndexProvider index,
        SharedProvider shared, GenProvider r#gen, AsyncProvider r#async, NameProvider name,
        OkProvider ok, SomeProvider some, NoneProvider none
    );

    type All = (ValueId, IdsId, TokenId, TypeId, EventId);

    impl ValueProvider for Db {
        async fn value(&self, id: &ValueId, _: &IdsId, _: &TokenId, _: &TypeId, _: &EventId) -> Result<i64, BoxError> {
            Ok(id.0)
        }
        async fn value_batch(&self, all: &[All]) -> Result<Vec<i64>, BoxError> {
            Ok(all.iter().map(|ids| ids.0.0).collect())
        }
    }
    impl IdsProvider for Db {
        async fn ids(&self, _: &ValueId, _: &IdsId, id: &TokenId, _: &TypeId, _: &EventId) -> Result<Loaded<i64>, BoxError> {
            Ok(Loaded::new(id.0))
        }
        async fn ids_batch(&self, all: &[All]) -> Result<Vec<Loaded<i64>>, BoxError> {
            Ok(all.iter().map(|ids| Loaded::new(ids.2.0)).collect())
        }
    }
    impl ValueBatchProvider for Db {
        async fn value_batch(
            &self, _: &ValueId, _: &IdsId, _: &TokenId, _: &TypeId, _: &EventId,
            value: &keys::Value, ids: &keys::Ids, _: &keys::Type, _: &keys::Gen,
        ) -> Result<i64, BoxError> {
            Ok(**value * 10 + **ids)
        }
        async fn value_batch_batch(
            &self, _: &[All], values: &[keys::Value], ids: &[keys::Ids], _: &[keys::Type], _: &[keys::Gen],
        ) -> Result<Vec<i64>, BoxError> {
            Ok(values.iter().zip(ids).map(|(value, ids)| **value * 10 + **ids).collect())
        }
    }
    impl ByOwnerProvider for Db {
        async fn by_owner(&self, _: &OwnerOrgId, _: &ProviderId, _: &PartsId, _: &GenId, id: &I64Id) -> Result<i64, BoxError> {
            Ok(id.0)
        }
    }
    impl KebabCaseProvider for Db {
        async fn kebab_case(&self, _: &ValueId, _: &IdsId, _: &TokenId, _: &TypeId, _: &EventId) -> Result<Loaded<Vec<Row>>, BoxError> {
            Ok(Loaded::new(Vec::new()))
        }
    }
    impl LongestProvider for Db {
        async fn longest(
            &self, _: &ValueId, _: &IdsId, _: &TokenId, _: &TypeId, _: &EventId, _: &OwnerOrgId,
            _: &ProviderId, _: &PartsId, _: &GenId, _: &I64Id, _: &SelfIdId, last: &FId,
        ) -> Result<i64, BoxError> {
            Ok(last.0)
        }
    }
    impl MatchFanOut for Db {
        async fn r#match(&self, _: &ProviderId, _: &EventId) -> Result<Vec<TypeId>, BoxError> {
            Ok(Vec::new())
        }
    }

    #[tokio::test]
    async fn a_key_takes_the_name_of_an_operation_which_stays_on_the_handle() -> Result<(), BoxError> {
        let cache = Cache::builder(Db).build().await?;
        assert_eq!(*cache.get().await?, Some(3));
        assert_eq!(*cache.purge().await?, Some(5));
        assert_eq!(*cache.deref().await?, Some(5));
        assert_eq!(*cache.handle().get::<keys::Option>(&()).await?, Some(6));
        Ok(())
    }

    #[tokio::test]
    async fn ids_and_sources_of_one_name_are_kept_apart() -> Result<(), BoxError> {
        let cache = Cache::builder(Db).build().await?;
        let (a, b, c, d, e) = (ValueId(1), IdsId::from("b"), TokenId(3), TypeId(4), EventId(5));
        assert_eq!(*cache.value_batch(&a, &b, &c, &d, &e).await?, 13);
        let other = (ValueId(2), b.clone(), c, d, e);
        assert_eq!(*cache.get_many::<keys::ValueBatch>([other]).await?[0], 23);

        let token = cache.untyped().issue(&a, &b, &c, &d, &e, &7).await?;
        assert_eq!(cache.untyped().consume(&a, &b, &c, &d, &e, &token).await?, Some(7));
        Ok(())
    }

    #[test]
    fn fields_are_looked_up_by_their_rust_names() {
        let value = Some("set".to_owned());
        let row = Row { r#type: 1, value, r#gen: TypeId(2), last_seen: None };
        let rows = accessor::<keys::KebabCase>(vec![row]);
        assert!(rows.has_type(&1) && rows.has_value("set") && !rows.has_type(&2));
        assert_eq!(rows.by_gen(&TypeId(2)).len(), 1);
    }
}
