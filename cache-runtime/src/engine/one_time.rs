//! One-time tokens. The store sees only a token's SHA-256, so a copy of it cannot be replayed.

use std::fmt::Write;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::Engine;
use crate::graph::TokenIx;
use crate::id::{IdValue, check_lens};
use crate::protocol::envelope::Voucher;
use crate::protocol::name::Name;
use crate::store::LEASE;
use crate::{Codec, Error};

const SECRET_BYTES: usize = 32;

impl Engine {
    /// Stores `body`, and gives the secret that takes it out again.
    pub async fn issue(
        self: Arc<Self>,
        token: TokenIx,
        ids: Vec<IdValue<'static>>,
        body: Vec<u8>,
    ) -> Result<String, Error> {
        let (desc, limit) = (&self.graph[token], self.settings.max_value_size);
        check_lens(self.graph, desc.ids, &ids)?;
        if body.len() as u64 > limit {
            return Err(Error::TooLarge {
                key: desc.name,
                limit,
            });
        }
        let mut secret = [0; SECRET_BYTES];
        getrandom::fill(&mut secret).map_err(Error::random)?;
        let secret = hex(&secret);

        let epoch = [(Name::epoch(), desc.ttl + LEASE)];
        let epoch = self
            .ask(|| self.store.ensure(&epoch))
            .await
            .map_err(Error::store)?;
        let epoch = *epoch
            .first()
            .ok_or_else(|| Error::store("it gave no epoch"))?;
        let voucher = Voucher {
            epoch,
            codec: self.settings.codec,
            body: &body,
        }
        .seal();
        let name = self.voucher_name(token, &ids, &secret);
        self.ask(|| self.store.put_once(&name, &voucher, desc.ttl))
            .await
            .map_err(Error::store)?;
        Ok(secret)
    }

    /// Takes out what `secret` stands for, if it is still there.
    pub async fn consume(
        self: Arc<Self>,
        token: TokenIx,
        ids: Vec<IdValue<'static>>,
        secret: String,
    ) -> Result<Option<(Codec, Vec<u8>)>, Error> {
        let desc = &self.graph[token];
        check_lens(self.graph, desc.ids, &ids)?;
        if secret.len() != 2 * SECRET_BYTES || !secret.bytes().all(|byte| byte.is_ascii_hexdigit())
        {
            return Ok(None);
        }
        let name = self.voucher_name(token, &ids, &secret);
        let Some(bytes) = self
            .ask(|| self.store.take_once(&name))
            .await
            .map_err(Error::store)?
        else {
            return Ok(None);
        };
        // Read second: a failover that brought the voucher back has then already changed the epoch.
        let epoch = [Name::epoch()];
        let epoch = self
            .ask(|| self.store.read(&epoch, &[]))
            .await
            .map_err(Error::store)?
            .tokens;
        let voucher = Voucher::open(&bytes).ok_or(Error::UnknownFormat { key: desc.name })?;
        Ok((epoch == [Some(voucher.epoch)]).then(|| (voucher.codec, voucher.body.to_vec())))
    }

    fn voucher_name(&self, token: TokenIx, ids: &[IdValue<'_>], secret: &str) -> Name {
        Name::one_time(self.graph, token, ids, &hex(&Sha256::digest(secret)))
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut text, byte| {
        // Writing to a `String` cannot fail.
        let _ = write!(text, "{byte:02x}");
        text
    })
}
