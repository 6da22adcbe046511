//! Keys of one organisation. Those with `from` get their sources as arguments and run no query.

use std::collections::HashMap;

use cache_runtime::BoxError;
use example_support::row;

use super::Providers;
use crate::cache::{
    CustomFieldsProvider, FeaturesProvider, InstalledAppsProvider, MailCredentialsProvider,
    MembersProvider, OrgId, OveragesProvider, ResourcesProvider, RoleMapProvider, SettingsProvider,
    SubscriptionProvider, UserId, WorkflowsProvider, keys,
};
use crate::model::{
    Credentials, CustomField, Features, Installation, Member, Overage, Resource, Role, Settings,
    Subscription, Trigger, Workflow,
};

impl SettingsProvider for Providers {
    async fn settings(&self, org: &OrgId) -> Result<Settings, BoxError> {
        let sql = "SELECT locale FROM settings WHERE org_id = $1::uuid";
        let settings = sqlx::query(sql)
            .bind(org.to_string())
            .try_map(row::fields)
            .fetch_optional(self.db.pool())
            .await?;
        Ok(settings.unwrap_or_default())
    }
}

impl MailCredentialsProvider for Providers {
    async fn mail_credentials(&self, org: &OrgId) -> Result<Option<Credentials>, BoxError> {
        let sql = "SELECT mail_login AS login, mail_password AS password FROM settings
                   WHERE org_id = $1::uuid AND mail_login IS NOT NULL";
        // The sample password is stored as it is. A real one would be decrypted here.
        Ok(sqlx::query(sql)
            .bind(org.to_string())
            .try_map(row::fields)
            .fetch_optional(self.db.pool())
            .await?)
    }
}

impl SubscriptionProvider for Providers {
    async fn subscription(&self, org: &OrgId) -> Result<Option<Subscription>, BoxError> {
        let sql = "SELECT plan, extra_seats FROM subscriptions WHERE org_id = $1::uuid";
        Ok(sqlx::query(sql)
            .bind(org.to_string())
            .try_map(row::fields)
            .fetch_optional(self.db.pool())
            .await?)
    }
}

impl FeaturesProvider for Providers {
    async fn features(
        &self,
        _: &OrgId,
        subscription: &keys::Subscription,
        plans: &keys::Plans,
    ) -> Result<Features, BoxError> {
        let seats = subscription.as_ref().and_then(|subscription| {
            let plan = plans.by_key(&subscription.plan)?;
            Some(plan.seats.saturating_add(subscription.extra_seats))
        });
        Ok(Features {
            seats: seats.unwrap_or(0),
        })
    }
}

impl MembersProvider for Providers {
    async fn members(&self, org: &OrgId) -> Result<Vec<Member>, BoxError> {
        let sql = "SELECT CAST(user_id AS TEXT) AS user, name, email, role
                   FROM members JOIN users ON users.id = user_id
                   WHERE org_id = $1::uuid ORDER BY user_id";
        Ok(sqlx::query(sql)
            .bind(org.to_string())
            .try_map(row::fields)
            .fetch_all(self.db.pool())
            .await?)
    }
}

impl RoleMapProvider for Providers {
    async fn role_map(
        &self,
        _: &OrgId,
        members: &keys::Members,
    ) -> Result<HashMap<UserId, Role>, BoxError> {
        Ok(members
            .iter()
            .map(|member| (member.user, member.role))
            .collect())
    }
}

impl OveragesProvider for Providers {
    async fn overages(
        &self,
        _: &OrgId,
        features: &keys::Features,
        members: &keys::Members,
    ) -> Result<Vec<Overage>, BoxError> {
        let (allowed, used) = (features.seats, members.count());
        let seats = (used > allowed as usize).then_some(Overage::Seats { allowed, used });
        Ok(seats.into_iter().collect())
    }
}

impl ResourcesProvider for Providers {
    async fn resources(&self, org: &OrgId) -> Result<Vec<Resource>, BoxError> {
        let sql = "SELECT id, slug FROM resources WHERE org_id = $1::uuid ORDER BY id";
        Ok(sqlx::query(sql)
            .bind(org.to_string())
            .try_map(row::fields)
            .fetch_all(self.db.pool())
            .await?)
    }
}

impl CustomFieldsProvider for Providers {
    async fn custom_fields(&self, org: &OrgId) -> Result<HashMap<i64, Vec<CustomField>>, BoxError> {
        let sql = "SELECT f.id, resource_id AS resource, label, system_attribute
                   FROM custom_fields f JOIN resources r ON r.id = resource_id
                   WHERE org_id = $1::uuid ORDER BY f.id";
        let fields: Vec<CustomField> = sqlx::query(sql)
            .bind(org.to_string())
            .try_map(row::fields)
            .fetch_all(self.db.pool())
            .await?;
        let mut groups = HashMap::<_, Vec<_>>::new();
        for field in fields {
            groups.entry(field.resource).or_default().push(field);
        }
        Ok(groups)
    }
}

impl InstalledAppsProvider for Providers {
    async fn installed_apps(&self, org: &OrgId) -> Result<Vec<Installation>, BoxError> {
        let sql = "SELECT slug AS app, name, version FROM installations
                   JOIN apps ON slug = app_slug JOIN deployments d ON d.id = deployment_id
                   WHERE org_id = $1::uuid ORDER BY slug";
        Ok(sqlx::query(sql)
            .bind(org.to_string())
            .try_map(row::fields)
            .fetch_all(self.db.pool())
            .await?)
    }
}

impl WorkflowsProvider for Providers {
    async fn workflows(&self, org: &OrgId) -> Result<Vec<Workflow>, BoxError> {
        let sql = "SELECT id, name, trigger_app, trigger_event FROM workflows
                   WHERE org_id = $1::uuid ORDER BY id";
        let rows = sqlx::query(sql)
            .bind(org.to_string())
            .try_map(row::tuple)
            .fetch_all(self.db.pool())
            .await?;
        let workflow = |(id, name, app, event)| Workflow {
            id,
            name,
            trigger: Trigger { app, event },
        };
        Ok(rows.into_iter().map(workflow).collect())
    }
}
