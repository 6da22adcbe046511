CREATE TABLE orgs (id UUID PRIMARY KEY);
CREATE TABLE users (id UUID PRIMARY KEY, name TEXT NOT NULL, email TEXT NOT NULL UNIQUE);

CREATE TABLE members (
    org_id UUID NOT NULL REFERENCES orgs ON DELETE CASCADE,
    user_id UUID NOT NULL REFERENCES users,
    role TEXT NOT NULL,
    PRIMARY KEY (org_id, user_id)
);

CREATE TABLE mail_views (
    id BIGSERIAL PRIMARY KEY,
    org_id UUID NOT NULL,
    user_id UUID NOT NULL,
    name TEXT NOT NULL,
    FOREIGN KEY (org_id, user_id) REFERENCES members ON DELETE CASCADE
);

CREATE TABLE settings (
    org_id UUID PRIMARY KEY REFERENCES orgs ON DELETE CASCADE,
    locale TEXT NOT NULL,
    mail_login TEXT,
    mail_password TEXT
);

-- Billing

CREATE TABLE plans (name TEXT PRIMARY KEY, seats BIGINT NOT NULL, cents BIGINT NOT NULL);

CREATE TABLE subscriptions (
    org_id UUID PRIMARY KEY REFERENCES orgs ON DELETE CASCADE,
    plan TEXT NOT NULL REFERENCES plans,
    extra_seats BIGINT NOT NULL
);

-- Stands for an outside service: nothing here writes to it, so no event can announce a change.
CREATE TABLE exchange_rates (currency TEXT PRIMARY KEY, per_dollar DOUBLE PRECISION NOT NULL);

-- The marketplace

CREATE TABLE developers (id UUID PRIMARY KEY, account_id UUID NOT NULL);
CREATE TABLE deployments (id BIGSERIAL PRIMARY KEY, version TEXT NOT NULL);

CREATE TABLE apps (
    slug TEXT PRIMARY KEY,
    account_id UUID NOT NULL,
    deployment_id BIGINT NOT NULL REFERENCES deployments,
    name TEXT NOT NULL,
    status TEXT NOT NULL
);

CREATE TABLE installations (
    org_id UUID NOT NULL REFERENCES orgs ON DELETE CASCADE,
    app_slug TEXT NOT NULL REFERENCES apps,
    PRIMARY KEY (org_id, app_slug)
);

-- What an organisation configures

CREATE TABLE resources (
    id BIGSERIAL PRIMARY KEY,
    org_id UUID NOT NULL REFERENCES orgs ON DELETE CASCADE,
    slug TEXT NOT NULL,
    UNIQUE (org_id, slug)
);

CREATE TABLE custom_fields (
    id BIGSERIAL PRIMARY KEY,
    resource_id BIGINT NOT NULL REFERENCES resources ON DELETE CASCADE,
    label TEXT NOT NULL,
    system_attribute TEXT
);

CREATE TABLE workflows (
    id BIGSERIAL PRIMARY KEY,
    org_id UUID NOT NULL REFERENCES orgs ON DELETE CASCADE,
    name TEXT NOT NULL,
    trigger_app TEXT NOT NULL REFERENCES apps,
    trigger_event TEXT NOT NULL
);
