function result = snfp_solve(url, H, varargin)
%SNFP_SOLVE Beamformers for the highest sum rate, or another objective, from a spectral-nfp server.
%   result = snfp_solve('http://127.0.0.1:8000', H, 'power', 100, 'noise', 1e-8, 'streams', 2)
%
%   H is (cell, user, bs, rx, tx), or (user, bs, rx, tx) with 'serving', after an optional
%   batch axis. A cell array H{user, bs} of rx-by-tx(-by-batch) matrices works too.
%
%   Name-value pairs are the fields of a solve request, such as 'weights', 'objective',
%   'min_rates' and 'session'. Powers may be text: '46dBm', or {'46dBm', '30dBm'}. Note these:
%     'serving'  The BS of each user, counted from 1. Without it and without a cell axis,
%                users fill the cells equally, in order. 'strongest' chooses by power and
%                channel gain, and result.serving then has the choice, counted from 1.
%     'axes'     Any other layout of H, such as 'rx,tx,user'. Axes left out have size one,
%                and 'complex' is one that holds the real and imaginary parts.
%     'api_key'  The server's key.
%     'ca_file'  The certificate authority of an https server.
%     'timeout'  Seconds to wait for the reply; no limit by default.
%
%   result has the fields of the reply. result.beamformers is (cell, user, tx, streams) if H
%   has a cell axis and (user, tx, streams) if not, after any batch axis.
%
%   Needs the curl program and no toolbox. Errors have the identifiers snfp:input,
%   snfp:refused and snfp:unavailable.

    if nargin < 2 || mod(numel(varargin), 2) ~= 0
        error('snfp:input', 'Expected snfp_solve(url, H, ''power'', P, name, value, ...).');
    end
    fields = struct();
    for i = 1:2:numel(varargin)
        name = as_char(varargin{i});
        if ~ischar(name) || ~isvarname(name)
            error('snfp:input', 'Argument %d: expected a field name such as ''power''.', i + 2);
        end
        if ~isempty(varargin{i + 1})
            fields.(lower(name)) = as_char(varargin{i + 1});
        end
    end
    [axis_names, fields] = take(fields, 'axes');
    for name = {'api_key', 'ca_file', 'timeout'}
        [connection.(name{1}), fields] = take(fields, name{1});
    end
    result = unpack(post(as_char(url), request_body(H, axis_names, fields), connection), 1);
    result.beamformers = unpack_array(result.beamformers);
    if isfield(result, 'serving')
        result.serving = result.serving + 1;
    end
end

function value = as_char(value)
    if isa(value, 'string')
        value = char(value);
    end
    if ischar(value) && size(value, 1) > 1
        value = cellstr(value);
    end
end

function [value, fields] = take(fields, name)
    value = [];
    if isfield(fields, name)
        value = fields.(name);
        fields = rmfield(fields, name);
    end
end

% ---- The request ----

function body = request_body(H, axis_names, fields)
% H is sent as it is held, with the names of its axes: the server puts them in order.
    [csi, names, batch, user_shape, bs, tx] = describe(H, axis_names, fields);
    if is_strongest(fields)
        fields.serving = 'strongest';
    elseif isfield(fields, 'serving')
        if ~isnumeric(fields.serving) || ~all(ismember(fields.serving(:), 1:bs))
            error('snfp:input', 'serving: expected BS numbers from 1 to %d, or ''strongest''.', bs);
        end
        fields.serving = double(fields.serving) - 1;
    elseif isscalar(user_shape) && mod(user_shape, bs) ~= 0
        error('snfp:input', ['%d users do not fill %d cells equally: give ''serving'', ' ...
                             'or check ''axes''.'], user_shape, bs);
    end
    if iscell(H) || ~isempty(axis_names)
        fields.axes = strjoin(names, ',');
    end

    pairs = {'csi', csi};
    for name = fieldnames(fields)'
        value = fields.(name{1});
        if ischar(value)
            packed = pack_text(value);
        elseif iscellstr(value) && isvector(value)
            packed = pack_list(cellfun(@pack_text, value, 'UniformOutput', false));
        elseif ~isnumeric(value) && ~islogical(value)
            error('snfp:input', '%s: got a %s, expected numbers or text.', name{1}, class(value));
        elseif strcmp(name{1}, 'initial')
            leading = [batch, user_shape, tx];
            if ~isequal(padded_size(value, numel(leading)), leading)
                leading = [user_shape, tx];
            end
            packed = pack_array(value, padded_size(value, max(ndims(value), numel(leading) + 1)));
        elseif isscalar(value) && isreal(value)
            packed = pack_number(value);
        elseif strcmp(name{1}, 'power')
            packed = pack_array(value, item_shape(name{1}, value, batch, bs));
        elseif strcmp(name{1}, 'antenna_power')
            % (batch, bs, 1) has lost its last axis, unless it can be read as (bs, n).
            one_group = isequal(size(value), [batch, bs]) && batch ~= 1 && batch ~= bs;
            packed = pack_array(value, padded_size(value, ndims(value) + one_group));
        else
            packed = pack_array(value, item_shape(name{1}, value, batch, user_shape));
        end
        pairs(end + 1, :) = {name{1}, packed}; %#ok<AGROW>
    end
    body = pack_map(pairs);
end

function chosen = is_strongest(fields)
    chosen = isfield(fields, 'serving') && ischar(fields.serving) && ...
             strcmpi(strtrim(fields.serving), 'strongest');
end

function [csi, names, batch, user_shape, bs, tx] = describe(H, axis_names, fields)
% The packed H, its axes, and the sizes that shape the other fields. batch is [] if there is none.
    known = {'batch', 'cell', 'user', 'bs', 'rx', 'tx', 'complex'};
    has_serving = isfield(fields, 'serving');
    if iscell(H)
        [shape, names] = describe_cells(H, is_strongest(fields) || ...
                                           (has_serving && isscalar(fields.serving)));
    elseif isnumeric(H) && ~isempty(H)
        shape = size(H);
        names = known(2 + (has_serving && ~(is_strongest(fields) && ndims(H) == 6)):6);
        if ndims(H) > numel(names)
            names = [{'batch'}, names];
        end
    else
        error('snfp:input', 'H: expected numbers, or a cell array of matrices.');
    end
    if ~isempty(axis_names)
        names = regexp(lower(strjoin(cellstr(axis_names), ',')), '\w+', 'match');
    end
    [found, place] = ismember(names, known);
    if ~all(found) || numel(unique(place(place > 1))) < nnz(place > 1)
        error('snfp:input', 'axes: expected names among %s, each but batch once.', ...
              strjoin(known, ', '));
    end
    reading = sprintf('H has size %s, read as (%s)', mat2str(shape), strjoin(names, ', '));
    shape(end + 1:numel(names)) = 1;
    sizes = arrayfun(@(axis) prod(shape(place == axis)), 1:numel(known));
    has_cells = any(place == 2) && (~has_serving || is_strongest(fields));
    if prod(sizes) ~= prod(shape) || sizes(2) ~= sizes(4) ^ has_cells
        error('snfp:input', '%s, which does not fit: name its axes with ''axes''.', reading);
    elseif isempty(axis_names) && sizes(6) < max(sizes(5), 2)
        warning('snfp:layout', '%s, so rx is %d and tx is %d; ''axes'' settles it.', ...
                reading, sizes(5), sizes(6));
    end
    csi = pack_channel(H, shape(1:numel(names)));
    batch = sizes(1:double(any(place == 1)));
    user_shape = sizes(3 - has_cells:3);
    bs = sizes(4);
    tx = sizes(6);
end

function [shape, names] = describe_cells(H, single_user)
% The cell array's own axes, then those of its largest matrices.
    fits = ~isempty(H) && ndims(H) <= 3 && all(cellfun(@(h) isnumeric(h) && ~isempty(h), H(:)));
    shape = size(H);
    for axis = 1:max(cellfun(@ndims, H(:)))
        lengths = cellfun(@(h) size(h, axis), H);
        is_even = @(along) all(reshape(lengths == max(lengths, [], along), 1, []));
        fits = fits && any(arrayfun(is_even, 1:ndims(H)));
        shape(end + 1) = max(lengths(:)); %#ok<AGROW>
    end
    if ~fits
        error('snfp:input', ['H: expected H{user, bs} to hold matrices of one size, or with ' ...
                             'rx differing only by user and tx only by BS.']);
    end
    names = {'user', 'bs'};
    if ndims(H) == 3
        names = {'cell', 'user', 'bs'};
    elseif isrow(H) && ~single_user
        names = {'bs', 'user'};
    end
    names = [names, {'rx', 'tx'}, repmat({'batch'}, 1, double(numel(shape) > ndims(H) + 2))];
end

function bytes = pack_channel(H, shape)
    if ~iscell(H)
        bytes = pack_array(H, shape);
    elseif all(cellfun(@(h) isequal(size(h), size(H{1})), H(:)))
        rows = cellfun(@(h) full(h(:).'), H(:), 'UniformOutput', false);
        bytes = pack_array(vertcat(rows{:}), shape);
    else  % as lists of matrices, which the server pads
        pack = @(h) pack_array(h, padded_size(h, numel(shape) - ndims(H)));
        bytes = pack_nested(cellfun(pack, H, 'UniformOutput', false), size(H));
    end
end

function shape = padded_size(value, count)
% The first COUNT sizes, with the trailing ones that size() drops.
    shape = arrayfun(@(axis) size(value, axis), 1:count);
end

function shape = item_shape(name, value, batch, items)
% The shape of a per-BS or per-user field, which MATLAB's size leaves open for a vector.
    per_problem = isequal(size(value), [batch, 1]);
    if per_problem && batch == prod(items)
        error('snfp:input', ['%s: a column of %d could be per problem or shared. Give a row ' ...
                             'to share it, or a row for each problem.'], name, batch);
    elseif isvector(value) && numel(value) == prod(items)
        shape = numel(value);
    elseif isvector(value) && isequal(numel(value), batch)
        shape = [batch, ones(size(items))];
    elseif isequal(padded_size(value, numel([batch, items])), [batch, items])
        shape = padded_size(value, max(ndims(value), numel([batch, items])));
    else
        shape = size(value);
    end
end

% ---- msgpack, as far as a solve needs it. Its own numbers are big-endian. ----

function bytes = header(marker, count)
    bytes = [uint8(marker), typecast(swapbytes(uint32(count)), 'uint8')];
end

function bytes = pack_number(value)
    bytes = [uint8(203), typecast(swapbytes(double(value)), 'uint8')];
end

function bytes = pack_text(text)
    bytes = unicode2native(text(:)', 'UTF-8');
    bytes = [header(219, numel(bytes)), bytes];
end

function bytes = pack_list(items)
    bytes = [header(221, numel(items)), items{:}];
end

function bytes = pack_nested(items, shape)
    if ~isscalar(shape)
        pack = @(i) pack_nested(items(i:shape(1):end), shape(2:end));
        items = arrayfun(pack, 1:shape(1), 'UniformOutput', false);
    end
    bytes = pack_list(items);
end

function bytes = pack_map(pairs)
    pairs(:, 1) = cellfun(@pack_text, pairs(:, 1), 'UniformOutput', false);
    pairs = pairs';
    bytes = [header(223, size(pairs, 2)), pairs{:}];
end

function bytes = pack_array(value, shape)
    dtypes = {'float64', 'complex128'; 'float32', 'complex64'};
    dtype = dtypes{1 + isa(value, 'single'), 2 - isreal(value)};
    if ~isa(value, 'single')
        value = double(full(value));
    end
    if ~isreal(value)
        value = [real(value(:))'; imag(value(:))'];
    end
    data = typecast(value(:)', 'uint8');
    sizes = arrayfun(@(n) header(206, n), shape, 'UniformOutput', false);
    bytes = pack_map({'dtype', pack_text(dtype); 'order', pack_text('F'); ...
                      'shape', pack_list(sizes); ...
                      'data', [header(198, numel(data)), data]});
end

function array = unpack_array(packed)
    types = struct('complex64', 'single', 'complex128', 'double');
    parts = typecast(packed.data, types.(packed.dtype));
    array = reshape(complex(parts(1:2:end), parts(2:2:end)), flipud(packed.shape)');
    array = permute(array, numel(packed.shape):-1:1);
end

function [value, at] = unpack(bytes, at)
    marker = double(bytes(at));
    at = at + 1;
    if marker < 128
        value = marker;
    elseif marker == 192
        value = [];
    elseif marker == 194 || marker == 195
        value = marker == 195;
    elseif marker == 203
        value = typecast(bytes(at + 7:-1:at), 'double');
        at = at + 8;
    elseif marker >= 204 && marker <= 207
        [value, at] = unpack_count(bytes, at, 2 ^ (marker - 204));
    elseif marker < 144 || marker == 222 || marker == 223
        [count, at] = unpack_length(bytes, at, marker, 128, 221);
        value = struct();
        for i = 1:count
            [name, at] = unpack(bytes, at);
            [value.(name), at] = unpack(bytes, at);
        end
    elseif marker < 160 || marker == 220 || marker == 221
        [count, at] = unpack_length(bytes, at, marker, 144, 219);
        [value, at] = unpack_list(bytes, at, count);
    elseif marker < 192 || (marker >= 217 && marker <= 219)
        [count, at] = unpack_length(bytes, at, marker, 160, 217);
        value = native2unicode(bytes(at:at + count - 1), 'UTF-8');
        at = at + count;
    elseif marker >= 196 && marker <= 198
        [count, at] = unpack_count(bytes, at, 2 ^ (marker - 196));
        value = bytes(at:at + count - 1);
        at = at + count;
    else
        error('snfp:unavailable', 'The reply holds the unexpected msgpack type %d.', marker);
    end
end

function [count, at] = unpack_length(bytes, at, marker, first_short, one_byte)
% A short length is part of the marker. A long one follows it, in 1, 2 or 4 bytes.
    if marker < 192
        count = marker - first_short;
    else
        [count, at] = unpack_count(bytes, at, 2 ^ (marker - one_byte));
    end
end

function [count, at] = unpack_count(bytes, at, width)
    count = double(bytes(at:at + width - 1)) * 256 .^ (width - 1:-1:0)';
    at = at + width;
end

function [value, at] = unpack_list(bytes, at, count)
% Numbers become a column, and nested lists an array whose short rows are padded with NaN.
    last = at + 9 * count - 1;
    if count > 0 && last <= numel(bytes) && all(bytes(at:9:last) == 203)
        doubles = reshape(bytes(at:last), 9, count);
        value = typecast(reshape(doubles(9:-1:2, :), [], 1), 'double');
        at = last + 1;
        return
    end
    value = cell(count, 1);
    for i = 1:count
        [value{i}, at] = unpack(bytes, at);
    end
    if count == 0 || ischar(value{1}) || isstruct(value{1})
        return
    end
    lengths = cellfun(@numel, value);
    for i = find(lengths < max(lengths))'
        value{i}(end + 1:max(lengths), 1) = NaN;
    end
    rows = cellfun(@(item) reshape(item, [1, size(item)]), value, 'UniformOutput', false);
    value = cat(1, rows{:});
end

% ---- HTTP. Octave's webwrite sends only forms, so both languages go through curl. ----

function reply = post(url, body, connection)
    if ~ischar(url) || isempty(regexp(url, '^https?://', 'once'))
        error('snfp:input', 'url: expected the REST address, such as http://127.0.0.1:8000.');
    end
    folder = tempname();
    if ispc()
        mkdir(folder);
        curl = ['curl -q -K "', fullfile(folder, 'settings'), '"'];
    else
        quoted = ['''', strrep(folder, '''', '''\'''''), ''''];
        [~, ~] = system(['mkdir -m 700 ', quoted]);
        % MATLAB's library path holds a libcurl that the system's curl cannot load.
        curl = ['env LD_LIBRARY_PATH= curl -q -K ', quoted, '/settings'];
    end
    cleanup = onCleanup(@() remove_folder(folder));

    % system() runs the user's shell, which may be tcsh or print a greeting. So all goes in and
    % out through files, where no process list shows the key either.
    file = @(name) fullfile(folder, name);
    settings = [sprintf('silent\nshow-error\ngloboff\n'), ...
                setting('stderr', file('errors')), ...
                setting('url', [regexprep(url, '(/v1)?/*$', '', 'once'), '/v1/solve']), ...
                setting('header', 'Content-Type: application/msgpack'), ...
                setting('header', 'Expect:'), ...
                setting('data-binary', ['@', file('request')]), ...
                setting('output', file('reply')), ...
                setting('dump-header', file('headers')), ...
                setting('cacert', connection.ca_file), ...
                setting('max-time', num2str(connection.timeout))];
    if ~isempty(connection.api_key)
        settings = [settings, setting('header', ['Authorization: Bearer ', connection.api_key])];
    end
    if ~isempty(regexpi(url, '^https?://(localhost|127(\.\d+){3}|\[::1\])(:\d+)?(/|$)', 'once'))
        settings = [settings, setting('noproxy', '*')];
    end
    if ispc() && ~isempty(connection.ca_file)  % a private authority has no revocation list
        settings = [settings, sprintf('ssl-revoke-best-effort\n')];
    end
    write_bytes(file('settings'), unicode2native(settings, 'UTF-8'));
    write_bytes(file('request'), body);
    [failed, output] = system(curl);
    if failed
        reason = strtok(char(read_bytes(file('errors'))), char([13 10]));
        if isempty(reason)
            reason = ['curl did not run. ', strtrim(output)];
        end
        error('snfp:unavailable', 'No reply from %s: %s', url, reason);
    end
    reply = read_bytes(file('reply'));
    headers = read_bytes(file('headers'));
    check_status(url, lower(char(headers(headers < 128))), reply);
end

function check_status(url, headers, reply)
    starts = regexp(headers, '^http/', 'lineanchors');
    headers = headers(max(starts):end);  % a proxy's own answer may come first
    status = sscanf(headers, '%*s %d', 1);
    media = regexp(headers, '^content-type:[^\n]*', 'match', 'once', 'lineanchors');
    if isequal(status, 200) && ~isempty(strfind(media, 'msgpack'))
        return
    end
    detail = sprintf('%s did not answer as a spectral-nfp server', url);
    identifier = 'snfp:unavailable';
    if ~isempty(strfind(media, 'problem+json'))
        problem = jsondecode(native2unicode(reply, 'UTF-8'));
        detail = problem.detail;
        if status < 500
            identifier = 'snfp:refused';
        end
    end
    error(identifier, '%s (HTTP %d)', detail, status);
end

function line = setting(name, value)
    line = '';
    if any(double(value) < 32)
        error('snfp:input', 'The URL, api_key and ca_file cannot hold control characters.');
    elseif ~isempty(value)
        line = sprintf('%s = "%s"\n', name, strrep(strrep(value, '\', '\\'), '"', '\"'));
    end
end

function bytes = read_bytes(path)
    bytes = zeros(1, 0, 'uint8');
    file = fopen(path, 'r');
    if file >= 0
        bytes = reshape(fread(file, Inf, '*uint8'), 1, []);
        fclose(file);
    end
end

function write_bytes(path, bytes)
    file = fopen(path, 'w');
    if file < 0 || fwrite(file, bytes) ~= numel(bytes) || fclose(file) ~= 0
        error('snfp:unavailable', 'Cannot write the temporary file %s.', path);
    end
end

function remove_folder(folder)
    delete(fullfile(folder, '*'));
    rmdir(folder);
end
