//! Questions that take several keys to answer. Once those are cached, none runs a query.

use std::collections::BTreeMap;

use crate::cache::OrgId;
use crate::model::{CustomField, Trigger, Workflow};
use crate::{Entity, Error, Helpdesk};

impl Helpdesk {
    /// The workflows to run for an app's trigger: none unless the app is installed.
    pub async fn workflows_for(
        &self,
        org: &OrgId,
        trigger: &Trigger,
    ) -> Result<Vec<Workflow>, Error> {
        let (installed, workflows) =
            tokio::try_join!(self.cache.installed_apps(org), self.cache.workflows(org))?;
        if !installed.has_app(&trigger.app) {
            return Ok(Vec::new());
        }
        Ok(workflows.by_trigger(trigger).cloned().collect())
    }

    /// The custom fields of the resource with this slug.
    pub async fn fields_of(&self, org: &OrgId, slug: &str) -> Result<Vec<CustomField>, Error> {
        let (resources, fields) =
            tokio::try_join!(self.cache.resources(org), self.cache.custom_fields(org))?;
        let resource = resources.by_slug(slug).ok_or(Entity::Resource)?;
        Ok(fields.group(&resource.id).to_vec())
    }

    /// Each plan's price, in hundredths of `currency`.
    pub async fn prices_in(&self, currency: &str) -> Result<BTreeMap<String, u32>, Error> {
        let (plans, rates) = tokio::try_join!(self.cache.plans(), self.cache.exchange_rates())?;
        let prices = plans.all().iter().map(|(name, plan)| {
            let price = rates
                .convert(plan.cents, currency)
                .ok_or(Entity::Currency)?;
            Ok((name.clone(), price))
        });
        prices.collect()
    }
}
