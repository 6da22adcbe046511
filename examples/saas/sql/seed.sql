INSERT INTO orgs VALUES
    ('00000000-0000-0000-0000-0000000000a1'),
    ('00000000-0000-0000-0000-0000000000a2');
INSERT INTO users VALUES
    ('00000000-0000-0000-0000-0000000000b1', 'user-1', 'user-1@example.com'),
    ('00000000-0000-0000-0000-0000000000b2', 'user-2', 'user-2@example.com'),
    ('00000000-0000-0000-0000-0000000000b3', 'user-3', 'user-3@example.com');
INSERT INTO members VALUES
    ('00000000-0000-0000-0000-0000000000a1', '00000000-0000-0000-0000-0000000000b1', 'admin'),
    ('00000000-0000-0000-0000-0000000000a1', '00000000-0000-0000-0000-0000000000b2', 'agent'),
    ('00000000-0000-0000-0000-0000000000a2', '00000000-0000-0000-0000-0000000000b1', 'admin');
INSERT INTO settings VALUES
    ('00000000-0000-0000-0000-0000000000a1', 'en', 'support@example.com', 'sample-password');

INSERT INTO plans VALUES ('starter', 1, 900), ('team', 10, 4900);
INSERT INTO subscriptions VALUES
    ('00000000-0000-0000-0000-0000000000a1', 'starter', 0),
    ('00000000-0000-0000-0000-0000000000a2', 'team', 0);
INSERT INTO exchange_rates VALUES ('USD', 1.0), ('EUR', 0.9);

INSERT INTO developers VALUES
    ('00000000-0000-0000-0000-0000000000c1', '00000000-0000-0000-0000-0000000000d1');
INSERT INTO deployments (version) VALUES ('1.0.0'), ('0.1.0');
INSERT INTO apps VALUES
    ('chat', '00000000-0000-0000-0000-0000000000d1', 1, 'Chat', 'published'),
    ('surveys', '00000000-0000-0000-0000-0000000000d1', 2, 'Surveys', 'draft');
INSERT INTO installations VALUES ('00000000-0000-0000-0000-0000000000a1', 'chat');

INSERT INTO resources (org_id, slug) VALUES ('00000000-0000-0000-0000-0000000000a1', 'tickets');
INSERT INTO custom_fields (resource_id, label, system_attribute) VALUES (1, 'Subject', 'title');
INSERT INTO workflows (org_id, name, trigger_app, trigger_event) VALUES
    ('00000000-0000-0000-0000-0000000000a1', 'Open a ticket', 'chat', 'message'),
    ('00000000-0000-0000-0000-0000000000a1', 'Ask for a rating', 'chat', 'closed');
