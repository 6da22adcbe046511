//! From a query's text to its syntax tree, and from the tree's places back to bytes.

use std::ops::Range;

use sqlparser::ast;
use sqlparser::dialect::{MySqlDialect, PostgreSqlDialect, SQLiteDialect};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};

use super::problem::{Place, Problem, ProblemKind, limits};
use super::{Id, Statement, respell};
use crate::Dialect;

/// The parser and the walk recurse, with large frames in a debug build. Only touched pages are used.
const STACK_BYTES: usize = 256 << 20;

/// Runs `work` where the deepest query within the [`limits`] fits on the stack.
pub(super) fn with_large_stack<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T, Problem> {
    let failed = |cause: &str| {
        let message = format!("the query could not be analysed: {cause}");
        let help = "declare this key's events by hand";
        Problem::new(ProblemKind::Invalid, Place::default(), message, help)
    };
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
        let thread = thread.spawn_scoped(scope, work);
        let thread = thread.map_err(|error| failed(&error.to_string()))?;
        thread.join().map_err(|_| failed("the SQL parser failed"))
    })
}

/// The text of one query.
pub(super) struct Text<'a> {
    dialect: Dialect,
    query: usize,
    text: &'a str,
    /// For each line, the offset of each of its characters and of its end.
    offsets: Vec<Vec<usize>>,
}

/// A query that parses.
pub(super) struct Parsed<'a> {
    pub text: Text<'a>,
    pub query: Box<ast::Query>,
    tokens: Vec<TokenWithSpan>,
}

impl<'a> Parsed<'a> {
    pub fn new(dialect: Dialect, query: usize, text: &'a str) -> Result<Self, Problem> {
        let text = Text::new(dialect, query, text)?;
        let mut tokens = text.tokens()?;
        while tokens
            .pop_if(|last| last.token == Token::SemiColon)
            .is_some()
        {}
        let starts_a_read = |token: &Token| match token {
            Token::Word(word) => {
                [Keyword::SELECT, Keyword::WITH, Keyword::VALUES].contains(&word.keyword)
            }
            token => *token == Token::LParen,
        };
        if !tokens.first().is_some_and(|it| starts_a_read(&it.token)) {
            return Err(text.not_a_read(tokens.first().map_or(Span::empty(), |it| it.span)));
        }
        let query = text.parse(&tokens, |parser| parser.parse_query())?;
        Ok(Self {
            text,
            query,
            tokens,
        })
    }

    /// The query as a provider runs it, if each placeholder is one of `ids`.
    pub fn statement(&self, ids: &[Id]) -> Result<Statement, Problem> {
        let bytes = |token: &TokenWithSpan| self.text.place(token.span).bytes;
        let mut statement = Statement::default();
        let mut done = self.tokens.first().map_or(0, |first| bytes(first).start);
        let mut end = done;
        for token in &self.tokens {
            let Range { start, end: after } = bytes(token);
            if let Token::Placeholder(written) = &token.token {
                let name = written.strip_prefix(':');
                let id = ids.iter().position(|id| name == Some(&id.placeholder));
                let id = id.ok_or_else(|| self.unknown_id(written, token.span, ids))?;
                statement
                    .parts
                    .push(self.text.slice(done..start).to_owned());
                statement.ids.push(id);
                done = after;
            }
            self.text.check_quotes(token)?;
            statement.canonical += self.text.slice(start..after);
            statement.canonical.push(' ');
            end = after;
        }
        statement.parts.push(self.text.slice(done..end).to_owned());
        statement.is_ordered = is_ordered(&self.query);
        Ok(statement)
    }

    fn unknown_id(&self, written: &str, span: Span, ids: &[Id]) -> Problem {
        let known = Vec::from_iter(ids.iter().map(|id| format!("`:{}`", id.placeholder)));
        let help = match known.is_empty() {
            true => "give the key a scope or `params`, and write an id as `:name`".to_owned(),
            false => format!("use {}, or add an id to its `params`", known.join(", ")),
        };
        (self.text).invalid(span, format!("`{written}` is not an id of this key"), help)
    }
}

fn is_ordered(query: &ast::Query) -> bool {
    query.order_by.is_some()
        || matches!(&*query.body, ast::SetExpr::Query(inner) if is_ordered(inner))
}

/// Parses a condition, such as that of a row-security policy.
pub(super) fn parse_condition(dialect: Dialect, text: &str) -> Result<ast::Expr, Problem> {
    let text = Text::new(dialect, 0, text)?;
    text.parse(&text.tokens()?, |parser| parser.parse_expr())
}

impl<'a> Text<'a> {
    fn new(dialect: Dialect, query: usize, text: &'a str) -> Result<Self, Problem> {
        if text.len() > limits::BYTES {
            let place = Place { query, bytes: 0..0 };
            return Err(Problem::too_large(place, limits::BYTES, "bytes"));
        }
        let mut offsets = vec![Vec::new()];
        for (at, character) in text.char_indices().chain([(text.len(), '\0')]) {
            offsets
                .last_mut()
                .into_iter()
                .for_each(|line| line.push(at));
            if character == '\n' {
                offsets.push(Vec::new());
            }
        }
        Ok(Self {
            dialect,
            query,
            text,
            offsets,
        })
    }

    pub fn place(&self, span: Span) -> Place {
        let offset = |Location { line, column }| {
            let line = self.offsets.get((line as usize).checked_sub(1)?)?;
            line.get((column as usize).checked_sub(1)?).copied()
        };
        let start = offset(span.start).unwrap_or_default();
        Place {
            query: self.query,
            bytes: start..offset(span.end).unwrap_or_default().max(start),
        }
    }

    fn slice(&self, bytes: Range<usize>) -> &'a str {
        self.text.get(bytes).unwrap_or_default()
    }

    fn invalid(&self, span: Span, message: impl Into<String>, help: impl Into<String>) -> Problem {
        Problem::new(ProblemKind::Invalid, self.place(span), message, help)
    }

    fn not_a_read(&self, span: Span) -> Problem {
        let help = "give one statement that only reads; a provider that runs several names each in a table";
        self.invalid(span, "this is not one `SELECT`", help)
    }

    fn syntax(&self, span: Span, cause: &str) -> Problem {
        let database = match self.dialect {
            Dialect::Postgres => "PostgreSQL",
            Dialect::MySql => "MySQL",
            Dialect::Sqlite => "SQLite",
        };
        let help = format!("if {database} accepts it, write it in a more common way");
        self.invalid(span, format!("the query does not parse: {cause}"), help)
    }

    fn grammar(&self) -> &'static dyn sqlparser::dialect::Dialect {
        match self.dialect {
            Dialect::Postgres => &PostgreSqlDialect {},
            Dialect::MySql => &MySqlDialect {},
            Dialect::Sqlite => &SQLiteDialect {},
        }
    }

    /// The tokens without comments and spaces, and with each `:name` as one placeholder.
    fn tokens(&self) -> Result<Vec<TokenWithSpan>, Problem> {
        let executable_comment = ["/*!", "/*M!"].iter().find_map(|it| self.text.find(it));
        if let Some(at) = executable_comment.filter(|_| self.dialect == Dialect::MySql) {
            let message = "what this comment does depends on the server's version";
            let mut problem = self.invalid(Span::empty(), message, "remove it");
            problem.place.bytes = at..at + 2;
            return Err(problem);
        }
        let all = Tokenizer::new(self.grammar(), self.text).tokenize_with_location();
        let all = all.map_err(|error| self.syntax(at(error.location), &error.message))?;
        let mut tokens: Vec<TokenWithSpan> = Vec::new();
        let mut open = Vec::new();
        for token in all {
            match (&token.token, tokens.as_mut_slice()) {
                (Token::Whitespace(_), _) => continue,
                (Token::Word(word), [before @ .., colon])
                    if colon.token == Token::Colon
                        && colon.span.end == token.span.start
                        && word.quote_style.is_none()
                        && !is_slice(before.last(), open.last()) =>
                {
                    colon.token = Token::Placeholder(format!(":{}", word.value));
                    colon.span.end = token.span.end;
                    continue;
                }
                (Token::LParen | Token::LBracket, _) => open.push(token.token.clone()),
                (Token::Word(word), _) if word.keyword == Keyword::CASE => {
                    open.push(token.token.clone());
                }
                (Token::RParen | Token::RBracket, _) => _ = open.pop(),
                (Token::Word(word), _) if word.keyword == Keyword::END => {
                    open.pop_if(|last| matches!(last, Token::Word(_)));
                }
                _ => self.check_operator(&token)?,
            }
            let place = || self.place(token.span);
            if open.len() > limits::DEPTH {
                return Err(Problem::too_large(place(), limits::DEPTH, "levels"));
            }
            if tokens.len() == limits::TOKENS {
                return Err(Problem::too_large(place(), limits::TOKENS, "tokens"));
            }
            tokens.push(token);
        }
        Ok(tokens)
    }

    /// Refuses the operators that MySQL binds more loosely than the parser does. A filter beside
    /// one would seem to hold for every row.
    fn check_operator(&self, token: &TokenWithSpan) -> Result<(), Problem> {
        let help = match &token.token {
            _ if self.dialect != Dialect::MySql => return Ok(()),
            Token::StringConcat => "write `OR` or `CONCAT(…)`",
            Token::Overlap => "write `AND`",
            Token::Word(word) if word.keyword == Keyword::XOR => "write `(…) <> (…)`",
            Token::Assignment => "leave variables out of the query",
            _ => return Ok(()),
        };
        let message = format!("the operator `{token}` is not supported on MySQL");
        Err(self.invalid(token.span, message, help))
    }

    /// Refuses a quote that a backslash escapes, since it ends the text under MySQL's
    /// `NO_BACKSLASH_ESCAPES`. A view may have one: the server has printed it, in its one way.
    fn check_quotes(&self, token: &TokenWithSpan) -> Result<(), Problem> {
        let written = self.slice(self.place(token.span).bytes);
        let quote = written.chars().last().filter(|it| "'\"".contains(*it));
        let Some(quote) = quote.filter(|_| self.dialect == Dialect::MySql) else {
            return Ok(());
        };
        if !written.replace(r"\\", "").contains(&format!(r"\{quote}")) {
            return Ok(());
        }
        let message = "where this text ends depends on the server's `sql_mode`";
        let help = format!(r"write `{quote}{quote}` for `\{quote}`");
        Err(self.invalid(token.span, message, help))
    }

    fn parse<T>(
        &self,
        tokens: &[TokenWithSpan],
        parse: impl FnOnce(&mut Parser<'_>) -> Result<T, ParserError>,
    ) -> Result<T, Problem> {
        let parser = Parser::new(self.grammar()).with_recursion_limit(4 * limits::DEPTH);
        let mut parser =
            parser.with_tokens_with_locations(respell::for_parser(self.dialect, tokens));
        let last = tokens.last().map_or(Span::empty(), |last| last.span);
        let parsed = parse(&mut parser).map_err(|error| match error {
            ParserError::RecursionLimitExceeded => {
                Problem::too_large(self.place(Span::empty()), limits::DEPTH, "levels")
            }
            ParserError::ParserError(text) | ParserError::TokenizerError(text) => {
                let (cause, start) = split_location(&text);
                let token = tokens.iter().find(|token| Some(token.span.start) == start);
                self.syntax(token.map_or(last, |token| token.span), cause)
            }
        })?;
        match parser.peek_token() {
            next if next.token == Token::EOF => Ok(parsed),
            next if next.token == Token::SemiColon => Err(self.not_a_read(next.span)),
            next => Err(self.syntax(next.span, &format!("`{next}` is unexpected"))),
        }
    }
}

/// Whether a colon after `before` parts the bounds in `array[low:high]`.
fn is_slice(before: Option<&TokenWithSpan>, open: Option<&Token>) -> bool {
    use Token::{Number, Placeholder, RBracket, RParen, Word};
    let ends_a_value = |before: &TokenWithSpan| {
        matches!(
            before.token,
            Word(_) | Number(..) | Placeholder(_) | RParen | RBracket
        )
    };
    open == Some(&Token::LBracket) && before.is_some_and(ends_a_value)
}

fn at(start: Location) -> Span {
    Span::new(start, Location::new(start.line, start.column + 1))
}

/// The parser gives an error's place only as the end of its text.
fn split_location(text: &str) -> (&str, Option<Location>) {
    let split = || {
        let (cause, location) = text.rsplit_once(" at Line: ")?;
        let (line, column) = location.split_once(", Column: ")?;
        let location = Location::new(line.parse().ok()?, column.parse().ok()?);
        Some((cause, Some(location)))
    };
    split().unwrap_or((text, None))
}
