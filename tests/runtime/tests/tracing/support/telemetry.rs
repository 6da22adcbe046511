//! One subscriber for the process. A test's tasks all run on its own thread, which tells its spans
//! and records from other tests'.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::{LazyLock, Mutex};
use std::thread;

use cache_harness::eventually_async;
use opentelemetry::trace::{SpanId, TracerProvider};
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider, SpanData};
use tracing::field::Field;
use tracing::{Event, Instrument, Subscriber};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;

static RECORDS: Mutex<Vec<Record>> = Mutex::new(Vec::new());

static EXPORTER: LazyLock<InMemorySpanExporter> = LazyLock::new(|| {
    let exporter = InMemorySpanExporter::default();
    let provider = SdkTracerProvider::builder().with_simple_exporter(exporter.clone());
    let spans = tracing_opentelemetry::layer().with_tracer(provider.build().tracer("tests"));
    tracing_subscriber::registry()
        .with(spans)
        .with(Capture)
        .init();
    exporter
});

#[derive(Debug, Clone)]
struct Record {
    thread: String,
    target: String,
    fields: BTreeMap<&'static str, String>,
}

struct Capture;

impl<S: Subscriber> Layer<S> for Capture {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut fields = BTreeMap::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            fields.insert(field.name(), format!("{value:?}").replace('"', ""));
        });
        RECORDS.lock().unwrap().push(Record {
            thread: thread_name(),
            target: event.metadata().target().to_owned(),
            fields,
        });
    }
}

fn thread_name() -> String {
    thread::current().name().unwrap_or_default().to_owned()
}

/// What this test has traced and logged, at every level.
pub struct Telemetry {
    earlier_spans: usize,
    earlier_records: usize,
}

impl Telemetry {
    pub fn start() -> Self {
        Self {
            earlier_spans: EXPORTER.get_finished_spans().unwrap().len(),
            earlier_records: RECORDS.lock().unwrap().len(),
        }
    }

    /// The spans with this name that have ended.
    pub fn ended(&self, name: &str) -> Vec<SpanData> {
        let all = EXPORTER.get_finished_spans().unwrap();
        let ours = |span: &SpanData| span.attribute("thread.name") == Some(thread_name());
        let recent = all.into_iter().skip(self.earlier_spans);
        recent
            .filter(|span| span.name == name && ours(span))
            .collect()
    }

    /// Waits for `N` spans with this name, and no more.
    pub async fn spans<const N: usize>(&self, name: &str) -> [SpanData; N] {
        eventually_async(name, async || self.ended(name).len() >= N).await;
        self.ended(name).try_into().unwrap()
    }

    /// The records of invalidations since the last call, without their message.
    pub fn invalidations(&mut self) -> Vec<String> {
        let records = RECORDS.lock().unwrap().clone();
        let recent = &records[std::mem::replace(&mut self.earlier_records, records.len())..];
        let wanted = |record: &&Record| {
            record.thread == thread_name() && record.target == "cache_runtime::invalidation"
        };
        let line = |record: &Record| {
            let fields = record.fields.iter().filter(|(name, _)| **name != "message");
            let fields: Vec<String> = fields
                .map(|(name, value)| format!("{name}={value}"))
                .collect();
            fields.join(" ")
        };
        recent.iter().filter(wanted).map(line).collect()
    }

    /// Every record and ended span of the process, on any thread.
    pub fn everything(&self) -> String {
        let spans = EXPORTER.get_finished_spans().unwrap();
        let records = RECORDS.lock().unwrap().clone();
        let records = records.iter().map(|record| format!("{record:?}\n"));
        records
            .chain(spans.iter().map(|span| format!("{span:?}\n")))
            .collect()
    }
}

/// Runs `work` in a trace of its own, under a span named `request`.
pub async fn request<T>(work: impl Future<Output = T>) -> T {
    work.instrument(tracing::info_span!(parent: None, "request"))
        .await
}

pub trait SpanExt {
    fn id(&self) -> SpanId;
    fn attribute(&self, name: &str) -> Option<String>;
    /// The `messaging.*` attributes, as `name=value` without that prefix, sorted.
    fn messaging(&self) -> Vec<String>;
    fn linked(&self) -> Vec<SpanId>;
    fn traceparent(&self) -> String;
    fn is_child_of(&self, parent: &Self) -> bool;
}

impl SpanExt for SpanData {
    fn id(&self) -> SpanId {
        self.span_context.span_id()
    }

    fn attribute(&self, name: &str) -> Option<String> {
        let found = self
            .attributes
            .iter()
            .find(|each| each.key.as_str() == name);
        found.map(|each| each.value.to_string())
    }

    fn messaging(&self) -> Vec<String> {
        let pairs = self.attributes.iter().filter_map(|each| {
            Some(format!(
                "{}={}",
                each.key.as_str().strip_prefix("messaging.")?,
                each.value
            ))
        });
        let mut pairs: Vec<String> = pairs.collect();
        pairs.sort();
        pairs
    }

    fn linked(&self) -> Vec<SpanId> {
        self.links
            .iter()
            .map(|link| link.span_context.span_id())
            .collect()
    }

    fn traceparent(&self) -> String {
        format!("00-{}-{}-01", self.span_context.trace_id(), self.id())
    }

    fn is_child_of(&self, parent: &Self) -> bool {
        self.parent_span_id == parent.id()
            && self.span_context.trace_id() == parent.span_context.trace_id()
    }
}
