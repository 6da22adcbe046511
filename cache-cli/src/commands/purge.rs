//! `cachegraph purge`.

use std::io::{Write, stdout};

use cache_runtime::plumbing;
use cache_runtime::plumbing::parse::{self, Given};

use crate::failure::Result;
use crate::live::redis::RedisArgs;
use crate::live::text::{counted, printable};
use crate::live::typed::assignment;
use crate::live::{Live, block_on, progress};
use crate::schema_file::SchemaFile;

#[derive(clap::Args)]
pub struct Args {
    /// Whose entries and one-time tokens to remove, such as org=7
    #[arg(value_name = "ID=VALUE", value_parser = assignment)]
    id: Given,
    #[command(flatten)]
    redis: RedisArgs,
}

impl Args {
    pub fn run(self, schema: &SchemaFile) -> Result {
        let live = Live::read(schema)?;
        let (id, value) = parse::scope_id(live.graph, &self.id)?;
        let whose = printable(&format!("{}={value}", live.graph[id].name));
        block_on(async {
            let cache = plumbing::untyped(&self.redis.connect(live).await?.0);
            let removed =
                progress::showing(cache.purge(id, value), async || "scanning Redis".to_owned())
                    .await?;
            Ok(writeln!(
                stdout(),
                "purged {whose}: {} removed",
                counted(removed, "Redis key", "Redis keys")
            )?)
        })
    }
}
