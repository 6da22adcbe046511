// The application that the documentation's examples run in. Each includes it as a module.
use cache_runtime::BoxError;

cache_runtime::schema!("example/cache.toml");

#[derive(serde::Serialize, serde::Deserialize)]
pub struct Member {
    pub user: UserId,
    pub role: String,
}

pub struct Db;

impl MembersProvider for Db {
    async fn members(&self, _: &OrgId) -> Result<Vec<Member>, BoxError> {
        let (user, role) = (UserId::from(1), "owner".to_owned());
        Ok(vec![Member { user, role }])
    }
}

impl SeatsProvider for Db {
    async fn seats(&self, _: &OrgId, members: &keys::Members) -> Result<usize, BoxError> {
        Ok(members.count())
    }
}

#[tokio::main(flavor = "current_thread")]
pub async fn run(example: impl AsyncFnOnce(Cache, OrgId, UserId) -> Result<(), BoxError>) {
    let cache = Cache::builder(Db).build().await.unwrap();
    example(cache, 7.into(), 1.into()).await.unwrap();
}
