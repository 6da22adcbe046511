CREATE TABLE properties (
    id BIGSERIAL PRIMARY KEY,
    org_id UUID NOT NULL,
    name TEXT NOT NULL,
    city TEXT NOT NULL,
    cents BIGINT NOT NULL,
    UNIQUE (org_id, id),
    UNIQUE (org_id, name)
);

CREATE TABLE photos (
    id BIGSERIAL PRIMARY KEY,
    property_id BIGINT NOT NULL REFERENCES properties ON DELETE CASCADE,
    url TEXT NOT NULL
);

CREATE TABLE bookings (
    id BIGSERIAL PRIMARY KEY,
    org_id UUID NOT NULL,
    property_id BIGINT NOT NULL,
    guest TEXT NOT NULL,
    check_in DATE NOT NULL,
    check_out DATE NOT NULL CHECK (check_in < check_out),
    FOREIGN KEY (org_id, property_id) REFERENCES properties (org_id, id) ON DELETE CASCADE
);
CREATE INDEX bookings_by_property ON bookings (property_id, check_in);

-- The newest rule that covers a night sets its price.
CREATE TABLE pricing_rules (
    id BIGSERIAL PRIMARY KEY,
    org_id UUID NOT NULL,
    property_id BIGINT NOT NULL,
    check_in DATE NOT NULL,
    check_out DATE NOT NULL,
    cents BIGINT NOT NULL,
    FOREIGN KEY (org_id, property_id) REFERENCES properties (org_id, id) ON DELETE CASCADE
);

CREATE TABLE users (id UUID PRIMARY KEY, name TEXT NOT NULL);

CREATE TABLE sessions (
    id TEXT PRIMARY KEY,
    user_id UUID NOT NULL REFERENCES users,
    expires_at BIGINT NOT NULL
);
