//! The providers and fan-outs of `cache.toml`.

use std::collections::{HashMap, HashSet};

use cache_runtime::{BoxError, Loaded};

use super::*;

/// Providers whose value is the database's version, by way of the method `$query`.
macro_rules! versions {
    ($query:ident -> $value:ty: $($provider:ident $key:ident $method:ident($($id:ty),*);)+) => {
        $(impl $provider for Db {
            async fn $method(&self, $(_: &$id),*) -> Result<$value, BoxError> {
                self.$query::<keys::$key>(1).await
            }
        })+
    };
}

/// Providers whose value is that of their source.
macro_rules! copies {
    ($($provider:ident $key:ident $method:ident($($id:ty),*) from $source:ident;)+) => {
        $(impl $provider for Db {
            async fn $method(&self, $(_: &$id,)* source: &keys::$source) -> Result<u64, BoxError> {
                self.query::<keys::$key>(1).await.map(|_| **source)
            }
        })+
    };
}

versions! { query -> u64:
    PlainProvider Plain plain(OrgId);
    StrictProvider Strict strict(OrgId);
    HastyProvider Hasty hasty(OrgId);
    JitteryProvider Jittery jittery(OrgId);
    SettingsProvider Settings settings();
    ProfileProvider Profile profile(OrgId, UserId);
    BalanceProvider Balance balance(AccountId);
    BaseProvider Base base(OrgId);
    MottoProvider Motto motto();
    TicketProvider Ticket ticket(OrgId, SeatId);
}

versions! { query_loaded -> Loaded<u64>:
    QuoteProvider Quote quote(OrgId);
    PicksProvider Picks picks(OrgId, UserId);
    CatalogProvider Catalog catalog(OrgId);
    BannerProvider Banner banner(OrgId);
    FeedProvider Feed feed(OrgId);
}

copies! {
    MiddleProvider Middle middle(OrgId) from Base;
    TopProvider Top top(OrgId) from Middle;
    InvoiceProvider Invoice invoice(OrgId) from Quote;
    PageProvider Page page(OrgId, SeatId) from Search;
    BrochureProvider Brochure brochure(OrgId) from Catalog;
}

impl RowProvider for Db {
    /// The first write creates the row.
    async fn row(&self, _: &OrgId) -> Result<Option<u64>, BoxError> {
        Ok(Some(self.query::<keys::Row>(1).await?).filter(|version| *version > 1))
    }
}

impl QuotaProvider for Db {
    async fn quota(&self, org: &OrgId, plan: &Slug) -> Result<String, BoxError> {
        Ok(format!(
            "{org}/{}/{}",
            plan.0,
            self.query::<keys::Quota>(1).await?
        ))
    }
}

impl BlobProvider for Db {
    async fn blob(&self, _: &OrgId, _: &SeatId) -> Result<String, BoxError> {
        self.query::<keys::Blob>(1).await?;
        Ok("x".repeat(self.blob_len()))
    }
}

impl FragileProvider for Db {
    async fn fragile(&self, _: &OrgId) -> Result<Fragile, BoxError> {
        Ok(Fragile { notes: Vec::new() })
    }
}

impl RatioProvider for Db {
    async fn ratio(&self, _: &OrgId) -> Result<f64, BoxError> {
        Ok(f64::INFINITY)
    }
}

impl BadgesProvider for Db {
    async fn badges(&self, _: &OrgId) -> Result<HashSet<u64>, BoxError> {
        Ok([0, self.query::<keys::Badges>(1).await?].into())
    }
}

impl RankingProvider for Db {
    /// Each write swaps the two.
    async fn ranking(&self, _: &OrgId) -> Result<Vec<u64>, BoxError> {
        let first = self.query::<keys::Ranking>(1).await? % 2;
        Ok(vec![first, 1 - first])
    }
}

impl SecretProvider for Db {
    async fn secret(&self, _: &OrgId) -> Result<Secret, BoxError> {
        Ok(Secret(format!(
            "classified-{}",
            self.query::<keys::Secret>(1).await?
        )))
    }
}

impl SummaryProvider for Db {
    async fn summary(
        &self,
        _: &OrgId,
        _: &UserId,
        settings: &keys::Settings,
        plain: &keys::Plain,
    ) -> Result<(u64, u64), BoxError> {
        Ok((**settings, **plain))
    }
}

impl VacancyProvider for Db {
    async fn vacancy(&self, _: &OrgId, _: &ItemId, _: &DayId) -> Result<u64, BoxError> {
        self.query::<keys::Vacancy>(1).await
    }

    async fn vacancy_batch(&self, ids: &[(OrgId, ItemId, DayId)]) -> Result<Vec<u64>, BoxError> {
        Ok(vec![
            self.query::<keys::Vacancy>(ids.len()).await?;
            ids.len()
        ])
    }
}

impl SlotProvider for Db {
    async fn slot(&self, _: &OrgId, _: &SeatId) -> Result<u64, BoxError> {
        self.query::<keys::Slot>(1).await
    }

    async fn slot_batch(&self, ids: &[(OrgId, SeatId)]) -> Result<Vec<u64>, BoxError> {
        Ok(vec![self.query::<keys::Slot>(ids.len()).await?; ids.len()])
    }
}

impl PriceProvider for Db {
    async fn price(
        &self,
        _: &OrgId,
        _: &ItemId,
        _: &DayId,
        vacancy: &keys::Vacancy,
    ) -> Result<u64, BoxError> {
        Ok(**vacancy)
    }

    async fn price_batch(
        &self,
        _: &[(OrgId, ItemId, DayId)],
        vacancies: &[keys::Vacancy],
    ) -> Result<Vec<u64>, BoxError> {
        Ok(vacancies.iter().map(|vacancy| **vacancy).collect())
    }
}

impl EchoProvider for Db {
    async fn echo(&self, _: &OrgId, seat: &SeatId) -> Result<i64, BoxError> {
        self.query::<keys::Echo>(1).await.map(|_| seat.0)
    }

    /// It has a bug: it leaves out negative seats.
    async fn echo_batch(&self, ids: &[(OrgId, SeatId)]) -> Result<Vec<i64>, BoxError> {
        self.query::<keys::Echo>(ids.len()).await?;
        Ok(ids
            .iter()
            .map(|(_, seat)| seat.0)
            .filter(|seat| *seat >= 0)
            .collect())
    }
}

impl DoubleProvider for Db {
    async fn double(&self, _: &OrgId, seat: &SeatId, echo: &keys::Echo) -> Result<i64, BoxError> {
        self.query::<keys::Double>(1).await.map(|_| seat.0 + **echo)
    }

    async fn double_batch(
        &self,
        ids: &[(OrgId, SeatId)],
        echoes: &[keys::Echo],
    ) -> Result<Vec<i64>, BoxError> {
        self.query::<keys::Double>(ids.len()).await?;
        Ok(ids
            .iter()
            .zip(echoes)
            .map(|((_, seat), echo)| seat.0 + **echo)
            .collect())
    }
}

/// A search is tagged with the item that has its seat's number.
impl SearchProvider for Db {
    async fn search(&self, _: &OrgId, seat: &SeatId) -> Result<Loaded<u64>, BoxError> {
        Ok(self
            .query_loaded::<keys::Search>(1)
            .await?
            .tag(&ItemId(seat.0)))
    }

    async fn search_batch(&self, ids: &[(OrgId, SeatId)]) -> Result<Vec<Loaded<u64>>, BoxError> {
        let loaded = self.query_loaded::<keys::Search>(ids.len()).await?;
        Ok(ids
            .iter()
            .map(|(_, seat)| loaded.clone().tag(&ItemId(seat.0)))
            .collect())
    }
}

impl MembersProvider for Db {
    async fn members(&self, _: &OrgId) -> Result<Vec<Member>, BoxError> {
        self.query::<keys::Members>(1).await.map(|_| members())
    }
}

impl DirectoryProvider for Db {
    async fn directory(
        &self,
        _: &OrgId,
        members: &keys::Members,
    ) -> Result<HashMap<UserId, Member>, BoxError> {
        Ok(members
            .iter()
            .map(|member| (member.user.clone(), member.clone()))
            .collect())
    }
}

impl TeamsProvider for Db {
    async fn teams(
        &self,
        _: &OrgId,
        members: &keys::Members,
    ) -> Result<HashMap<String, Vec<Member>>, BoxError> {
        let mut teams = HashMap::<String, Vec<Member>>::new();
        for member in members {
            let team = member.team.as_deref().unwrap_or("none");
            teams
                .entry(team.to_owned())
                .or_default()
                .push(member.clone());
        }
        Ok(teams)
    }
}

impl OrgsWithAppFanOut for Db {
    async fn orgs_with_app(&self, _: &AppId) -> Result<Vec<OrgId>, BoxError> {
        self.query::<OrgsWithApp>(1).await.map(|_| self.orgs())
    }
}

impl UsersWithAppFanOut for Db {
    /// App n has the first n users.
    async fn users_with_app(&self, _: &OrgId, app: &AppId) -> Result<Vec<UserId>, BoxError> {
        self.query::<UsersWithApp>(1).await?;
        Ok((1..=usize::try_from(app.0)?).map(user).collect())
    }
}
