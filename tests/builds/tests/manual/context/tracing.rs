pub use cache_runtime::Received;
pub use opentelemetry::trace::TracerProvider;
pub use opentelemetry_sdk::trace::SdkTracerProvider;
pub use tracing_subscriber::prelude::*;

pub use crate::app::Event;

fn given(provider: SdkTracerProvider, received: Received<Event>) {}
